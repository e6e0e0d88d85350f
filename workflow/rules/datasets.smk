# dataset.zarr is no rule's output, since Snakemake would delete the old one before it is replaced.


rule gather:
    """Put a study's cells into one dataset."""
    input:
        sweep.receipts,
    output:
        temp(touch(f"{sweep.build}/gathered")),
    log:
        f"{sweep.build}/gather.log",
    localrule: True
    run:
        sweep.stage("gather", log, wildcards.study)


rule errors:
    """Measure the sup-norm and M1 errors."""
    input:
        sweep.gathered,
    output:
        f"{sweep.results}/{{study}}/errors.csv",
    log:
        f"{sweep.results}/logs/{{study}}/errors.log",
    localrule: True
    run:
        sweep.stage("errors", log, wildcards.study)


rule rates:
    """Fit the rates of convergence."""
    input:
        sweep.gathered,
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
        sweep.stage("rates", log, wildcards.study)


rule publish:
    """Swap the finished dataset into its place."""
    input:
        sweep.gathered,
        sweep.fitted,
    output:
        touch(f"{sweep.build}/published"),
    log:
        f"{sweep.build}/publish.log",
    localrule: True
    run:
        sweep.stage("publish", log, wildcards.study)
