"""From a config to the cells that it needs, and from cells to tasks.

Start with `study`, and then read `cell` and `tasks`.

    config          a whole file: its studies, its results folder and its cluster
    keys, schema    the keys of a study, and the JSON Schema of a config
    parameters      which of a study's keys are axes, which are fixed, and which vary by case
    cases           rows of parameters that vary together
    density_axes    the densities of a study, whose numbers may be axes
    named_axes      the shocks, feedback laws and matrices of a study
    group_axes      the groups of a study, whose keys may be axes
    physics_axes    its block of physical keys, freezing or neurons
    thresholds      the key that a study searches for
    study           a study's cells: its runs and their references
    references      what a study's errors are measured against
    checks          keys that are each fine, but do not fit together
    size            the limit on a config's cells
    cell            one simulation, and its id
    redraws         the cells that differ from another only in their seed and scenario
    tasks           which cells a worker is handed together
    noise           the estimate of a cell's noise, where a study has one seed
    from_python     a config that was built in Python, as plain data
"""
