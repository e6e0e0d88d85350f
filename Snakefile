"""Config → cells → Dask workers → datasets → errors → rates → tables, figures and report."""

from stefan_sweep.rules import Sweep

sweep = Sweep(workflow, config, workflow.snakefile)


report: "workflow/captions/workflow.rst"


wildcard_constraints:
    study=sweep.study_pattern,


rule all:
    default_target: True
    input:
        sweep.products(),
        sweep.published(),
        f"{sweep.results}report.html",


include: "workflow/rules/simulate.smk"
include: "workflow/rules/datasets.smk"
include: "workflow/rules/report.smk"


onstart:
    sweep.started()


onsuccess:
    sweep.finished(succeeded=True)


onerror:
    sweep.finished(succeeded=False)
