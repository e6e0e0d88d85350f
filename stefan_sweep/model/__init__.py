"""What is solved: the equation, its keys and its schemes. Nothing here simulates.

Start with `problem`, and then read `front`, which is all that an engine sees of the equation.

    problem         the equation's keys
    front           the front Λ, as a function of the time and the loss
    feedback        the law G, by which a loss moves the front
    own_feedback    the key `feedback`: a law's name, or a user's knots
    common_noise    the Brownian motion W that all particles share
    assets          the key `asset_correlation`
    shock           a move of all particles that is given in advance
    knots           how a shock's or a law's knots are read
    densities/      the laws of the starting position
    initial_jump    the jump at time zero
    physics/        problems in physical terms: a liquid that freezes, and neurons
    groups          the groups of a problem, and their own keys
    exposures       the matrices by which they act on each other
    network         groups or neurons as an engine sees them, in place of a front
    initial_cascade the jump at time zero of a network
    simulation      a method's keys, its mesh, and an engine's result
    numbers         a problem's numbers by name, and the problem with other values of them
    search          what a search for a threshold asks
    risks           the figures that are asked of the loss, and their precision
    schemes         the time-stepping schemes
    field           where the temperature field is recorded
    parameters      how a key is declared
    decimals        evenly spaced numbers, as people type them
"""
