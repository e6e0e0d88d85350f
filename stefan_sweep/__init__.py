"""Parameter sweeps for the supercooled Stefan problem."""
