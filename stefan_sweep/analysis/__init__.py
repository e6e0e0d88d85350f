"""The mathematics that is done on finished losses: arrays in, arrays out.

Start with `distances`, which defines the `Curve` that the others take.

    distances    a loss as a function of time, the sup and M1 distances, and `METRICS`
    between_rows a limit at any time, and its time at any loss, smoothly
    outcomes     one run's largest rise, first jump and times to levels
    sampling     means, spreads, quantiles and chances over scenarios, seeds and repeats
    risk         quantiles, shortfalls, chances and tranches of the final loss, with intervals
    sensitivity  Saltelli's design, and Sobol's indices from its outcomes
    rates        the regression of errors on the number of steps
    order        the rate that theory expects
    bound        the paper's error bound, and in `margin` the function ψ that it needs
"""
