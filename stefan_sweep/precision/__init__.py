"""Estimates: the law of the loss with no time step, to a stated precision.

Start with `rounds`. It says which blocks of repeats it needs next, and whoever drives it computes
them: threads in `dispatch/single.py`, or a cluster in `pipeline/rounds.py`.

    request       from a user's keys to a checked estimate, and its coarsest mesh
    rounds        which blocks come next, and when to stop
    so_far        the rungs as they stand, and their further blocks
    allocation    how many repeats each rung should get
    multilevel    from the rungs' sums to an interval for each column
    answers       from those to the figures that were asked for, and to the stored result

`engines/rungs.py` defines rungs and columns, and docs/methods.md, "Precision", has the method.
"""
