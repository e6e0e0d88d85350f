# Snakemake reads this beside the Snakefile. A flag on the command line wins over any line here.
executor: stefan-sweep

# Dask orders and limits the simulations, so Snakemake hands them all over at once.
jobs: unlimited
scheduler: greedy
max-jobs-per-timespan: 1000000/1s

# One study's failed cell does not stop the others.
keep-going: true

# The results folder has its own lock, which dies with the run, and its files are whole or absent.
nolock: true
ignore-incomplete: true

# All but source-cache, which then lies in the temporary folder and needs no writable home.
shared-fs-usage:
  - input-output
  - persistence
  - software-deployment
  - software-deployment-cache
  - sources
  - storage-local-copies

# A cell is known by its content, so new code or new job names are no reason to simulate it again.
rerun-triggers: [mtime]
