"""The physical solution for one group with a leak or a reset, through its blow-ups.

Let the particles go on after they reach zero. Whoever then lies below zero has met zero before:

    P(a free path is below 0 at t) + ∫ P(one from r at s is) dR_s = ∫ P(one from 0 at s is) dL_s

R counts those who have come back from a spike, which is L a refractory period earlier. All three
paths are normal. Between blow-ups, L is a polynomial on each time step, for which the equation
holds at a few points. After a blow-up it begins anew from the particles' positions.

    engine       the answers: the curve with its error, and whether it blows up
    march        one solve: the steps, their lengths, and the test for a blow-up. Start here.
    step         the equation on one step
    blow_up      how far a blow-up goes, and where it leaves the particles
    past         the steps so far, as sources of paths
    paths        the compiled integrals over those sources

docs/methods.md, "The limit of neurons", has the method.
"""

from stefan_sweep.engines.neuron_limit.engine import jumps_by_horizon, rough_loss, run

__all__ = ["jumps_by_horizon", "rough_loss", "run"]
