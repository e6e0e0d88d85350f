"""The time-stepping schemes, as what an engine needs to know of each.

docs/methods.md, "The scheme", has their formulas.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scheme:
    """When a scheme finds a particle to be lost, and when it counts that loss.

    Those who are caught in the step to t_m first count in the loss at t_(m + lag). With `bridge`,
    the front catches a path anywhere in a step, and without it only at the step's end.
    With `implicit`, the front that catches them has already been moved by their own loss.
    """

    help: str
    lag: int = 0
    bridge: bool = False
    implicit: bool = False

    def __post_init__(self) -> None:
        if self.lag not in (0, 1) or self.lag + self.bridge + self.implicit > 1:
            raise ValueError("Engines run a scheme with at most one of lag=1, bridge and implicit.")


SCHEMES = {
    "plain": Scheme("is the paper's", lag=1),
    "bridge": Scheme("also counts crossings between mesh times", bridge=True),
    "implicit": Scheme("lets a cascade run to its end within a step", implicit=True),
}
