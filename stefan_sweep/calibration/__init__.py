"""Calibration: the numbers with which the model fits some data best, and how sure those are.

Start with `fit`. docs/methods.md, "Calibration", has the method.

    fit            checks a request, finds the fit, and says what is doubtful about it
    observations   the data, from a file or a table
    likelihood     what a fit asks of either kind of data
    counts         the likelihood of the defaults in each period
    curve          that of a loss which was measured with errors
    landscape      the deviance over the box that the numbers' bounds span, and its slopes
    descent        the search for its least value
    profiles       how far each number can go from there
"""
