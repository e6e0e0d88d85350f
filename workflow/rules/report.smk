rule outcomes:
    """Each run's outcomes, as CSV."""
    input:
        rules.publish.output,
    output:
        f"{sweep.results}{{study}}/outcomes.csv",
    log:
        f"{sweep.results}logs/{{study}}/outcomes.log",
    localrule: True
    run:
        sweep.jobs.stage("outcomes", input, log, wildcards.study)


rule statistics:
    """The outcomes' statistics over scenarios and seeds, as CSV."""
    input:
        rules.publish.output,
    output:
        f"{sweep.results}{{study}}/statistics.csv",
    log:
        f"{sweep.results}logs/{{study}}/statistics.log",
    localrule: True
    run:
        sweep.jobs.stage("statistics", input, log, wildcards.study)


rule errors:
    """The errors, as CSV."""
    input:
        rules.publish.output,
    output:
        f"{sweep.results}{{study}}/errors.csv",
    log:
        f"{sweep.results}logs/{{study}}/errors.log",
    localrule: True
    run:
        sweep.jobs.stage("errors", input, log, wildcards.study)


rule rates:
    """The rates, as CSV."""
    input:
        rules.publish.output,
        rules.errors.output,
    output:
        report(
            f"{sweep.results}{{study}}/rates.csv",
            caption="../captions/rates.rst",
            category="{study}",
        ),
    log:
        f"{sweep.results}logs/{{study}}/rates.log",
    localrule: True
    run:
        sweep.jobs.stage("rates", input, log, wildcards.study)


rule table:
    """One table, in Markdown and LaTeX."""
    input:
        sweep.published,
    output:
        report(
            f"{sweep.results}{{study}}/tables/{{table}}.md",
            caption="../captions/table.rst",
            category="{study}",
        ),
        f"{sweep.results}{{study}}/tables/{{table}}.tex",
    log:
        f"{sweep.results}logs/{{study}}/table-{{table}}.log",
    wildcard_constraints:
        table=r"\w+",
    localrule: True
    run:
        sweep.jobs.stage("table", input, log, wildcards.study, wildcards.table)


rule figure:
    """One figure, as PNG, and as PDF with its caption in LaTeX."""
    input:
        sweep.published,
    output:
        report(
            f"{sweep.results}{{study}}/figures/{{figure}}.png",
            caption="../captions/figure.rst",
            category="{study}",
        ),
        f"{sweep.results}{{study}}/figures/{{figure}}.pdf",
        f"{sweep.results}{{study}}/figures/{{figure}}.tex",
    log:
        f"{sweep.results}logs/{{study}}/figure-{{figure}}.log",
    wildcard_constraints:
        figure=r"\w+",
    localrule: True
    run:
        sweep.jobs.stage("figure", input, log, wildcards.study, wildcards.figure)


rule page:
    """All studies in one page that opens offline."""
    input:
        sweep.published(),
        sweep.stamps.page_config,
    output:
        f"{sweep.results}report.html",
    log:
        f"{sweep.results}logs/report.log",
    localrule: True
    run:
        sweep.jobs.stage("page", input, log)
