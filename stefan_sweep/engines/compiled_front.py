"""The front's answer to a loss, in the form in which kernels take it."""

from typing import NamedTuple

from stefan_sweep.engines.compiled import inline, one_of
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.feedback import FEEDBACK_LAWS, ThroughKnots
from stefan_sweep.model.front import Front, next_delayed_loss

_FORMULAS = [*(law.formula for law in FEEDBACK_LAWS.values()), ThroughKnots.formula]
# `law_value(law, loss, parameters)` is G, for the index of a law.
delayed_after, law_value = inline(next_delayed_loss), one_of(_FORMULAS)


class Feedback(NamedTuple):
    """α and G. The law is an index, so that one compiled kernel serves all laws."""

    alpha: float
    law: int
    parameters: Floats

    @classmethod
    def of(cls, front: Front) -> "Feedback":
        return cls(front.alpha, _FORMULAS.index(front.law.formula), front.law.parameters)


@inline
def respond(feedback: Feedback, before: float, weight: float, loss: float) -> tuple[float, float]:
    """Compute H and the push α·G(H) after a step, from H `before` it and its delay weight."""
    delayed = delayed_after(before, weight, loss)
    return delayed, feedback.alpha * law_value(feedback.law, delayed, feedback.parameters)
