"""One chart as the picture that a user has named."""

from pathlib import Path

from stefan_sweep.basics.errors import InputError, warn
from stefan_sweep.inputs.values import shown
from stefan_sweep.report.charts.model import Chart
from stefan_sweep.report.figures import FORMS, figure_files
from stefan_sweep.report.figures.latex import HEADER, as_latex, latex_name
from stefan_sweep.store.disk import write_whole


def _form(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")


def check_picture_name(key: str, path: Path) -> None:
    if _form(path) not in FORMS or path.is_dir():
        endings = ", .".join(FORMS)
        raise InputError(f"{key} = {shown(path)} is no picture's name. End it in .{endings}.")


def save_chart(chart: Chart, picture: Path) -> list[Path]:
    """Draw the chart into the file, and return the paths that were written.

    A PDF gets its LaTeX figure beside it, unless that would replace a file of the user's.
    """
    form, path, name = _form(picture), picture.with_suffix(".tex"), latex_name(picture.stem)
    write_whole(picture, figure_files(chart, [form])[form])
    if form != "pdf":
        return [picture]
    try:
        is_users = not path.read_bytes().startswith(HEADER.encode())
    except OSError as error:
        is_users = not isinstance(error, FileNotFoundError)
    if is_users:
        warn(f"{path} is not ours, and was left as it is. The caption: {chart.caption or 'none'}")
        return [picture]
    write_whole(path, as_latex(chart, name, name))
    if f"{name}.pdf" != picture.name:
        warn(f"For LaTeX, rename the picture to {name}.pdf, which {path.name} includes.")
    return [picture, path]
