"""The time-stepping schemes, as what an engine needs to know of each.

docs/methods.md, "The scheme", has their formulas.
"""

from dataclasses import dataclass

# β = −ζ(½)/√(2π): by so many standard deviations of a step, a random walk overshoots a barrier.
OVERSHOOT = 0.5825971579390106


@dataclass(frozen=True)
class Scheme:
    """When a scheme finds a particle to be lost, and when it counts that loss.

    Those who are caught in the step to t_m first count in the loss at t_(m + lag). With `bridge`,
    the front catches a path anywhere in a step, and without it only at the step's end.
    With `implicit`, the front that catches them has already been moved by their own loss.
    With a `margin`, the front also catches those who lie above it by less than so many standard
    deviations of the step.
    """

    help: str
    lag: int = 0
    bridge: bool = False
    implicit: bool = False
    margin: float = 0.0

    def __post_init__(self) -> None:
        if self.lag not in (0, 1) or self.lag + self.bridge + self.implicit > 1:
            raise ValueError("Engines run a scheme with at most one of lag=1, bridge and implicit.")
        if self.margin and self.bridge:
            raise ValueError("A margin makes up for missed crossings, and the bridge misses none.")


SCHEMES = {
    "plain": Scheme("is the paper's", lag=1),
    "bridge": Scheme("also counts crossings between mesh times", bridge=True),
    "implicit": Scheme("lets a cascade run to its end within a step", implicit=True),
    "shifted": Scheme(
        "moves the plain one's barrier to make up for its steps", lag=1, margin=OVERSHOOT
    ),
}
