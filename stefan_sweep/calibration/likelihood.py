"""What a fit asks of its data, whichever kind they are."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from stefan_sweep.model.densities import Floats
from stefan_sweep.model.problem import Problem

# Data that are less likely than this under the best fit contradict it.
SIGNIFICANCE = 0.01


def chi_square_in_words(value: float, freedom: int) -> str:
    return f"χ² = {value:,.1f} with {freedom} degree{'s' * (freedom != 1)} of freedom"


def p_in_words(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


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

    def rough_residuals(self, problem: Problem) -> Floats:
        """The same, only well enough to tell where in the box a search should begin."""
        return self.residuals(problem)

    @abstractmethod
    def weigh(self, best: Problem, varied: int) -> bool:
        """Set the weights from a first fit of so many numbers, and say if they have changed."""

    @abstractmethod
    def diagnose(self, best: Problem, slopes: Floats) -> Diagnosis:
        """Test the fit. `slopes` are those of the residuals, with a column for each number."""
