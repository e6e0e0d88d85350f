"""Where cells run: this machine, SLURM jobs, or a scheduler that is already up.

`settings` reads the config and imports no Dask. `connection` opens what it describes.
"""
