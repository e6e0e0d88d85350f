"""What a fit asks of its data, whichever kind they are."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem

# Data that are less likely than this under the best fit contradict it.
SIGNIFICANCE = 0.01


class Diagnosis(NamedTuple):
    """How well the best fit suits the data: the variables that show it, and any warnings."""

    variables: dict[str, Floats | float]
    notices: list[str]


class Likelihood(ABC):
    """Scores a problem against the data.

    The *deviance* is −2·log(likelihood), up to a constant. An interval ends where its root has
    risen by `level`. `assumption` tells the user what the likelihood rests on.
    """

    assumption: str
    level = 1.959963984540054

    @abstractmethod
    def residuals(self, problem: Problem) -> Floats:
        """Numbers whose squares add up to the deviance. An `InputError` says why there are none."""

    @abstractmethod
    def weigh(self, best: Problem, count: int) -> bool:
        """Set the weights from a first fit of so many numbers, and say if they have changed."""

    @abstractmethod
    def diagnose(self, best: Problem, slopes: Floats) -> Diagnosis:
        """Test the fit. `slopes` are those of the residuals, with a column for each number."""
