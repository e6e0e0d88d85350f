rule simulate:
    """The cell that the wildcards name, or several from it on, on the Dask cluster.

    Under an executor other than ours each wildcard is `all`, and the job is a whole study.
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
