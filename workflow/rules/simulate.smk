rule simulate:
    """One missing cell, or a batch of small ones, on the Dask cluster.

    The job only waits, so it needs no core, and the cluster is full however few jobs run. Its
    output is a receipt: the cell itself is stored where Snakemake never deletes anything.
    """
    output:
        touch(sweep.receipt),
    log:
        f"{sweep.receipt}.log",
    wildcard_constraints:
        alpha="[^,/]+",
        a="[^,/]+",
        n="[^,/]+",
        seed="[^,/]+",
        stefan_task="[0-9a-f]+",
    threads: 0
    localrule: True
    run:
        sweep.simulate(wildcards.stefan_task)
