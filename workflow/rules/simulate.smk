rule simulate:
    """Simulate the cells that the wildcards name, on the Dask cluster.

    In a large sweep the last wildcards are `all`. Under an executor other than ours each is, and
    the job is a whole study.
    """
    output:
        touch(f"{sweep.stamp}/{sweep.job}"),
    log:
        f"{sweep.results}logs/{{study}}/simulate/{sweep.job}.log",
    wildcard_constraints:
        alpha="[^,/]+",
        a="[^,/]+",
        n="[^,/]+",
        seed="[^,/]+",
        others="(,[^/]+)?",
    threads: sweep.cores if sweep.is_module else 1
    localrule: sweep.is_module
    run:
        sweep.jobs.simulate(wildcards, log)
