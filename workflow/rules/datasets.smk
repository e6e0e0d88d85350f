rule gather:
    """Put a study's cells into one dataset."""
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
    """Measure the sup-norm and M1 errors, and the noise in them."""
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
    """Swap the finished dataset into its place."""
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
