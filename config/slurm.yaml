# A small study on a SLURM cluster. Copy this file, fit the cluster block to your site,
# and on a login node run:  stefan-sweep run slurm.yaml
# Or, to leave nothing on the login node:  stefan-sweep submit slurm.yaml
# docs/slurm.md explains the keys, and the other kinds of cluster.

results: results-slurm   # must be on a disk that the compute nodes share

cluster:
  kind: slurm
  jobs: 4                # at most this many at a time; each is one worker
  cores: 8               # of each job
  memory: 8GB            # of each job
  walltime: 1:00:00      # of each job, as sbatch reads it; a job that ends is replaced

  # queue: short         # the partition; left out, the site's default
  # account: abc
  # interface: ib0       # the login node's network to the compute nodes
  # dashboard: true      # Dask's dashboard, through ssh

  # directives:          # more sbatch options
  #   - --qos=normal
  #   - --constraint=avx2

  # setup:               # shell lines that each job runs before its worker
  #   - module load python/3.12

studies:
  rates:
    density: {kind: monomial, a: [1, 2]}
    alpha: [0.5, 1.0]
    horizon: 1e-4
    n: [25, 50, 100, 200]
    seed: [1, 2, 3]
    particles: 1e6
    reference: 3200
