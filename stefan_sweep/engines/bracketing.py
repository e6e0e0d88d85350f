"""The search that `critical` and `threshold` share: bisection on what the limit's solver says.

A *verdict* tells on which side of a threshold one value lies, or leaves that open. Bisection uses
quick solves. The ends that it finds are then confirmed by the accurate solves that `limit` makes.
An end is never a value whose verdict is open. See docs/methods.md, "Thresholds".
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np

from stefan_sweep.model.simulation import Result

# A search ends after so many solves that have run out of work, since each takes some ten seconds.
_MOST_TOO_HARD = 4


class Verdict(Enum):
    """Whether the limit jumps by the horizon, or passes a loss. The last three leave that open."""

    JUMPS = auto()
    NO_JUMP = auto()
    ABOVE = auto()
    BELOW = auto()
    TOO_CLOSE = auto()  # the final loss is within the solver's error of the target
    TOO_FEW_LEFT = auto()  # the solver has dropped the last survivors, who could still jump
    TOO_HARD = auto()  # the solver has stopped short of the horizon


class Ends(NamedTuple):
    """A value before the threshold, and a larger one beyond it."""

    low: float
    high: float

    def as_result(self, notice: str, **more: "Ends") -> Result:
        """A result with no curve. The ends are among its diagnostics, as text: JSON has no NaN."""
        pairs = {name: list(map(repr, pair)) for name, pair in {"bracket": self, **more}.items()}
        warning = {"warning": notice} if notice else {}
        return Result(np.empty(0), np.empty(0), diagnostics=pairs | warning)


class Scale(Protocol):
    """How a search measures the distance between two values."""

    def is_wide(self, low: float, high: float) -> bool:
        """Whether a bracket is still to be halved."""

    def middle(self, low: float, high: float) -> float: ...

    def moved(self, value: float, widths: float) -> float:
        """The value that lies so many widths of the final bracket higher, or if below 0, lower."""


class GivenUp(Exception):
    """The search can go no further, and the verdicts so far give its answer."""


class Verdicts:
    """All that the solver has said, by value. An accurate verdict replaces a quick one.

    `judge(value, accurately)` gives a verdict. `sides` are those before the threshold and beyond.
    """

    def __init__(
        self,
        judge: Callable[[float, bool], Verdict],
        sides: tuple[Verdict, Verdict] = (Verdict.NO_JUMP, Verdict.JUMPS),
    ) -> None:
        self._judge, self.sides, self.found = judge, sides, dict[float, Verdict]()
        self._final: set[float] = set()  # those for which another solve would tell no more

    def at(self, value: float, accurately: bool = False) -> Verdict:
        if value not in self.found or (accurately and value not in self._final):
            if len(self._values(Verdict.TOO_HARD)) >= _MOST_TOO_HARD:
                raise GivenUp
            self.found[value] = self._judge(value, accurately)
            if accurately or self.found[value] is Verdict.TOO_HARD:
                self._final.add(value)
        return self.found[value]

    def _values(self, verdict: Verdict) -> list[float]:
        return [value for value, each in self.found.items() if each is verdict]

    def is_beyond(self, value: float, accurately: bool = False) -> bool:
        return self.at(value, accurately) is self.sides[1]

    def ends(self) -> Ends:
        """The least value known to be beyond, and the largest below it known to be before.

        An end that is not known is infinite.
        """
        high = min(self._values(self.sides[1]), default=math.inf)
        before = (value for value in self._values(self.sides[0]) if value < high)
        return Ends(max(before, default=-math.inf), high)

    def within_ends(self) -> set[Verdict]:
        """The verdicts, all of them open, of the values between the ends."""
        low, high = self.ends()
        return {verdict for value, verdict in self.found.items() if low < value < high}

    def confirm(self, ends: Ends, scale: Scale) -> None:
        """Move the ends outwards until accurate solves agree with both, and bisect again.

        If the verdict at the lower end is then open, find where below it that is settled.
        """
        (low, high), widths = ends, 0.5
        while self.is_beyond(low, accurately=True):
            low, high, widths = scale.moved(low, -widths), low, 4 * widths
        while high < math.inf and not self.is_beyond(high, accurately=True):
            low, high, widths = high, scale.moved(high, widths), 4 * widths
        low, _ = bisect(Ends(low, high), lambda value: self.is_beyond(value, True), scale)

        def may_be_beyond(value: float) -> bool:
            return self.at(value) is not self.sides[0]

        if may_be_beyond(low):
            bisect(Ends(self.ends().low, low), may_be_beyond, scale)


def bisect(ends: Ends, is_beyond: Callable[[float], bool], scale: Scale) -> Ends:
    """Narrow a finite bracket to the scale's final width."""
    low, high = ends
    while high - low < math.inf and scale.is_wide(low, high):
        middle = scale.middle(low, high)
        low, high = (low, middle) if is_beyond(middle) else (middle, high)
    return Ends(low, high)
