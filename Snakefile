"""Config → cells → Dask workers → datasets → errors → rates → tables, figures and report."""

from stefan_sweep.rules import Sweep

sweep = Sweep(workflow, config)


report: "workflow/captions/workflow.rst"


wildcard_constraints:
    study=sweep.study_pattern,
    build="[0-9a-f]+",


rule all:
    default_target: True
    input:
        sweep.products(),
        sweep.report_receipt,
        f"{sweep.results}/report.html",


include: "workflow/rules/simulate.smk"
include: "workflow/rules/datasets.smk"
include: "workflow/rules/report.smk"


onstart:
    sweep.start()


onsuccess:
    sweep.finish(succeeded=True)


onerror:
    sweep.finish(succeeded=False)
