"""The time-stepping schemes, as what an engine needs to know of each."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scheme:
    """Those who are caught in the step to t_m first count in the loss at t_(m + lag).

    With `bridge`, the front catches a path anywhere in a step. Without it, only at the step's end.
    With `implicit`, the front that catches them already feels their loss.
    """

    lag: int
    bridge: bool
    help: str
    implicit: bool = False


SCHEMES = {
    "plain": Scheme(lag=1, bridge=False, help="is the paper's"),
    "bridge": Scheme(lag=0, bridge=True, help="also counts crossings between mesh times"),
    "implicit": Scheme(0, False, "lets a cascade run to its end within a step", implicit=True),
}
