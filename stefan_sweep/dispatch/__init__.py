"""Running tasks on Dask's workers, and bringing their results back.

Start with `work`, and then read `dispatcher`.

    work              on a worker: a task's cells go to `solve`, and come back ready to store
    on_worker         on a worker: how a task begins, and takes its threads and memory
    side_processes    on a worker: more interpreters, for engines that hold Python's lock
    dispatcher        in the run: which task is sent when, and what follows when a worker is lost
    spread            in the run: one particle simulation over several workers
    single            one simulation outside any study, for `simulate` and its like
"""
