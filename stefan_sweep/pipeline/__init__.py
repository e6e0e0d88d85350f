"""A sweep from its plan to its report: the work behind Snakemake's rules.

Start with `plan`, and then read `run` and `stages`.

    plan                   what a config still needs of its results folder
    work_left              what that will cost
    stamps                 Snakemake's jobs, and the files by which it sees the results
    jobs                   what each job does, under our executor or another
    run                    feeds the cluster, and stores the cells
    rounds                 the estimates of a run, which ask for their blocks round by round
    stages                 the later rules: datasets, tables, figures and the page
    progress, terminal     what the user sees of a run, and how an interrupt stops it
    hosted                 a run inside a user's Python, such as a notebook
    snakemake_command      how Snakemake is started, and where relative paths then point
    batch_job, submission  a whole sweep as one job of a queue
"""
