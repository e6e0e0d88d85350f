"""A figure's .tex file: a LaTeX float that includes its PDF, with the caption and a label."""

import re

from stefan_sweep.report.charts.model import Chart
from stefan_sweep.report.figures.layout import PAGE, width_of
from stefan_sweep.report.tables.latex_text import escape
from stefan_sweep.report.wording import short_title

HEADER = r"% Made by stefan-sweep, to \input in a document with \usepackage{graphicx}."
# LaTeX looks for a picture beside the main document, unless it is told this file's folder.
_FOLDER = r"\ifdefined\CurrentFilePath\ifx\CurrentFilePath\empty\else\CurrentFilePath/\fi\fi"
_OWN_NUMBER = re.compile(r"^(?:Figure|Fig\.|Table) \d+[:.] +")


def latex_name(stem: str) -> str:
    """The name with a hyphen for each character that LaTeX would not read as it stands."""
    return re.sub(r"[^A-Za-z0-9_.,=+-]", "-", stem)


def as_latex(chart: Chart, stem: str, label: str, title: str = "", settings: str = "") -> str:
    """The float for the picture `stem`.pdf.

    It is as wide as the PDF, or as the line if that is less. The caption is the study's `title`,
    its fixed `settings`, and then the chart's own.
    """
    width, kind = f"{width_of(chart)}in", "figure*" if width_of(chart) == PAGE else "figure"
    caption = " ".join(filter(None, [title and _unnumbered(title), settings, chart.caption]))
    size = rf"width=\ifdim\linewidth<{width}\linewidth\else {width}\fi"
    lines = [
        HEADER,
        *(f"% {escape(hint)}" for hint in chart.hints),
        rf"\begin{{{kind}}}[tbp]",
        r"\centering",
        rf"\edef\figurefolder{{{_FOLDER}}}",
        rf"\includegraphics[{size},height=0.8\textheight,keepaspectratio]",
        rf"  {{\figurefolder {stem}.pdf}}",
        rf"\caption[{{{escape(chart.title or chart.notes[0])}}}]{{{escape(caption)}}}",
        rf"\label{{fig:{latex_name(label)}}}",
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"


def _unnumbered(title: str) -> str:
    """The title without a leading "Figure 2:", since LaTeX gives the figure a number of its own."""
    if (bare := _OWN_NUMBER.sub("", title)) != title and re.match("[a-z]{2}", bare):
        bare = bare[0].upper() + bare[1:]
    return short_title(bare)
