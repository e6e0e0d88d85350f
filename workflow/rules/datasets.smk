rule gather:
    """Put a study's cells into one dataset."""
    input:
        sweep.cells,
        f"{sweep.stamp}/config",
    output:
        temp(touch(f"{sweep.stamp}/gathered")),
    log:
        f"{sweep.results}/logs/{{study}}/gather.log",
    localrule: True
    run:
        sweep.jobs.stage("gather", log, wildcards.study)


rule errors:
    """Measure the sup-norm and M1 errors."""
    input:
        rules.gather.output,
    output:
        f"{sweep.results}/{{study}}/errors.csv",
    log:
        f"{sweep.results}/logs/{{study}}/errors.log",
    localrule: True
    run:
        sweep.jobs.stage("errors", log, wildcards.study)


rule rates:
    """Fit the rates of convergence."""
    input:
        rules.gather.output,
        rules.errors.output,
    output:
        report(
            f"{sweep.results}/{{study}}/rates.csv",
            caption="../captions/rates.rst",
            category="{study}",
        ),
    log:
        f"{sweep.results}/logs/{{study}}/rates.log",
    localrule: True
    run:
        sweep.jobs.stage("rates", log, wildcards.study)


rule publish:
    """Swap the finished dataset into its place."""
    input:
        rules.gather.output,
        sweep.fitted,
    output:
        touch(f"{sweep.stamp}/published"),
    log:
        f"{sweep.results}/logs/{{study}}/publish.log",
    localrule: True
    run:
        sweep.jobs.stage("publish", log, wildcards.study)
