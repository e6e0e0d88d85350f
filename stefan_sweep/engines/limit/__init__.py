"""The limit engine: the physical solution, which the schemes approach as their steps shrink.

Between jumps the loss solves a Volterra equation, which is followed by collocation in log t. Each
stretch between jumps is a *stage*. Start with `trajectory`, and then read downwards.
docs/methods.md, "The limit", has the method.

    engine         the answers in the user's units: the curve, the state at a time, or a verdict
    accuracy       solves to more and more digits, whose gap is the error
    trajectory     one solve: stages, and the jumps between them
    stage          one stage: the lengths of its steps, Newton's method, and the test for a jump
    equation       the equation on one time step, and a stage's first step
    scaled_front   the front in the solver's units and in continuous time
    quadrature     compiled integrals over time
    heat           compiled integrals over space
    profile        the survivors at the start of a stage, as piecewise polynomials
"""

from stefan_sweep.engines.limit.engine import run, state_before

__all__ = ["run", "state_before"]
