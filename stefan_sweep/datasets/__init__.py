"""From solutions to labelled xarray datasets, and from those to what users ask for.

Start with `variables` and `coordinates`, the tables of all that a dataset may hold. `single_run`
makes the dataset of `simulate` and `limit`, and `fit` that of `calibrate`.
`units` gives any of them its physical units.

These modules make a study's, in the order of
`pipeline/stages.py`:

    solutions        the study's stored cells, arranged along its axes
    gather           its coordinates, and each run's outcomes
    statistics       means, quantiles and chances over scenarios and seeds
    sensitivity      Sobol's indices over the cases
    errors           each run's distance from its references, the noise in that, and the bound
    rates            the regression of those errors on the number of steps
    gather_curves    its curves, which are made a row at a time as they are written
    repeats          one simulation's statistics and quantiles over time, from its merged blocks
    bias             how far the time step moves those statistics
    gather_repeats   those of a whole study, and each repeat's outcomes
    gather_estimates the figures of a study with a precision
    structure        the part that each axis plays, which is stored with the dataset

These read a finished dataset:

    opening          `open_study` and `open_results`, which check its files
    release_1_0      the checks that are possible where it has no checksums
    corrected        the notice on cells that an earlier release got wrong
    curves           one run's curve at a time
    conditions       a query's `axis=value` words
    selection        the rows or arrays that a query picks
    rows, exports    text for the terminal, and the CSV files of a results folder
"""
