"""Where simulations run: on this machine, in a queue's jobs, or on a running Dask scheduler.

Start with `connection`, which opens the cluster that a config describes, and `base`, which is all
that the dispatcher sees of it. docs/slurm.md describes the behaviour.

The config, read without Dask (only `kind: jobqueue` imports it, for the site's file):
    settings      the keys of each kind of cluster, and its capacity
    reading       checking a `cluster` block, with the types of `value_types`
    directives    which of a job's options set the same thing as a key
    machine       the cores and memory that this process may use
    allocation    the nodes of the SLURM job that this process is in

The two kinds of `Cluster`:
    existing      someone else runs the scheduler and the workers
    supervised    the run does, and decides when to start, replace and stop a worker

How a supervised cluster starts its workers:
    launcher      the interface
    processes     as child processes, directly or through `srun`
    standby       the first local one, as a copy of the run's process
    jobs          as the jobs of a queue, whose scripts `job_scripts` writes
    slurm         SLURM's commands and answers; `managers` has those of the other queues
    commands      calling such commands

Dask's processes:
    scheduler     the run's own scheduler, with `tls` and `dashboard`
    worker        the program of a worker
    dask_servers  our settings and subclasses for both
    identity      the check that both sides run the same code
    logs          their log files
"""
