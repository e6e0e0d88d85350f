rule table:
    """One table, in Markdown and LaTeX."""
    input:
        sweep.published,
    output:
        report(
            f"{sweep.results}/{{study}}/tables/{{table}}.md",
            caption="../captions/table.rst",
            category="{study}",
        ),
        f"{sweep.results}/{{study}}/tables/{{table}}.tex",
    log:
        f"{sweep.results}/logs/{{study}}/table-{{table}}.log",
    wildcard_constraints:
        table=r"\w+",
    localrule: True
    run:
        sweep.jobs.stage("table", log, wildcards.study, wildcards.table)


rule figure:
    """One figure, as PNG and PDF."""
    input:
        sweep.published,
    output:
        report(
            f"{sweep.results}/{{study}}/figures/{{figure}}.png",
            caption="../captions/figure.rst",
            category="{study}",
        ),
        f"{sweep.results}/{{study}}/figures/{{figure}}.pdf",
    log:
        f"{sweep.results}/logs/{{study}}/figure-{{figure}}.log",
    wildcard_constraints:
        figure=r"\w+",
    localrule: True
    run:
        sweep.jobs.stage("figure", log, wildcards.study, wildcards.figure)


rule page:
    """All studies in one page that opens offline."""
    input:
        sweep.published(),
        sweep.stamps.page_config,
    output:
        f"{sweep.results}/report.html",
    log:
        f"{sweep.results}/logs/report.log",
    localrule: True
    run:
        sweep.jobs.stage("page", log)
