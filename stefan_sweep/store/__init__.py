"""The results folder, and all that reads or writes its files. docs/results.md has the format.

Start with `layout`, which says what lies where, and then `packs`.

    packs          finished cells, in files that are named by their checksums
    merging        copying cells between results folders
    checkpoints    the progress of a cell that is spread over workers
    zarr_store     a study's dataset, and in `checksums` the list that guards its files
    disk           writing a file or replacing a folder so that a crash leaves it whole
    lock           one writer at a time
"""
