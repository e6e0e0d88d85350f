"""The constant of the 1/√N law."""

import math

from stefan_sweep.datasets.curves import Index
from stefan_sweep.model.densities import Floats
from stefan_sweep.report.view import StudyView


def largest_population(study: StudyView) -> Index:
    return {"particles": int(study.pick("particles", {}).argmax())}


def noise_constants(study: StudyView, index: Index) -> Floats:
    """Each seed's error·√N at the largest N, since feedback saturates the noise at small N."""
    at = {**index, **largest_population(study)}
    return study.pick("error", at) * math.sqrt(study.pick("particles", at))
