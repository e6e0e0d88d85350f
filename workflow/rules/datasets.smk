# gather, measure and fit leave their variables in the study's build folder. Only publish writes
# the dataset. Their outputs are stamps, since Snakemake deletes outputs before a rerun.


rule gather:
    """Work out each run's outcomes from a study's cells, and their statistics."""
    input:
        sweep.cells,
        f"{sweep.stamp}/config",
    output:
        temp(touch(f"{sweep.stamp}/gathered")),
    log:
        f"{sweep.results}logs/{{study}}/gather.log",
    localrule: True
    run:
        sweep.jobs.stage("gather", input, log, wildcards.study)


rule measure:
    """Measure each run's errors against its references, and the noise in them."""
    input:
        rules.gather.output,
    output:
        temp(touch(f"{sweep.stamp}/measured")),
    log:
        f"{sweep.results}logs/{{study}}/measure.log",
    localrule: True
    run:
        sweep.jobs.stage("measure", input, log, wildcards.study)


rule fit:
    """Fit the rates of convergence."""
    input:
        rules.measure.output,
    output:
        temp(touch(f"{sweep.stamp}/fitted")),
    log:
        f"{sweep.results}logs/{{study}}/fit.log",
    localrule: True
    run:
        sweep.jobs.stage("fit", input, log, wildcards.study)


rule publish:
    """Write the study's dataset, and swap it into its place."""
    input:
        rules.gather.output,
        sweep.analysed,
    output:
        touch(f"{sweep.stamp}/published"),
    log:
        f"{sweep.results}logs/{{study}}/publish.log",
    localrule: True
    run:
        sweep.jobs.stage("publish", input, log, wildcards.study)
