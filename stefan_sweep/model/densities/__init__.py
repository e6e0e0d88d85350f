"""Densities of the starting position, and how users name them."""

from stefan_sweep.model.densities.base import Density, Floats
from stefan_sweep.model.densities.kinds import KINDS, make_density
from stefan_sweep.model.densities.text_form import describe_density

__all__ = ["KINDS", "Density", "Floats", "describe_density", "make_density"]
