"""The physical solution, which the scheme approaches as its step shrinks."""

from stefan_sweep.engines.limit.engine import LimitState, run, state_before

__all__ = ["LimitState", "run", "state_before"]
