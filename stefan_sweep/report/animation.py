"""The GIF of `stefan-sweep animate`: the temperature and the front over time.

It takes two runs. The first shows when the loss moves, from which `plan_field` chooses the frames'
times. The second records the field at those times, and `film` draws it.
"""

import io
import math
from dataclasses import replace

import numpy as np
from PIL import Image

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.model.densities import Floats
from stefan_sweep.model.simulation import Simulation
from stefan_sweep.report.charts import styles
from stefan_sweep.report.charts.model import Axis, Chart, Panel, Series, Style
from stefan_sweep.report.charts.series import curve_series, horizontal_line, thinned
from stefan_sweep.report.charts.temperature import critical_level
from stefan_sweep.report.figures import figure_files
from stefan_sweep.report.wording import joined, setting, significant
from stefan_sweep.solve import Solution

_BINS, _WIDTH = 300, 960
_MILLISECONDS, _LAST_MILLISECONDS = 100, 1500
_FRONT = Style(styles.VERMILION, width=1.6)


def plan_field(solution: Solution, frames: int) -> dict[str, object]:
    """The value of the key `field` for at most so many frames, from a run without a field.

    The times are evenly spaced in √t + 2L, with both scaled to [0, 1], so that a jump is seen in
    slow motion. The range of x covers the front's path and some space ahead of it.
    """
    t, loss, problem = solution.t, solution.loss[0, 0], solution.simulation.problem
    progress = np.sqrt((t - t[0]) / np.ptp(t)) + 2 * (loss - loss[0]) / (np.ptp(loss) or 1)
    steps = np.searchsorted(progress, np.linspace(0, progress[-1], frames))
    times = np.unique(t.take(steps, mode="clip")).tolist()
    fronts = solution.front()[0, 0]
    fronts = np.append(fronts[np.isfinite(fronts) & (loss < 1 - 1e-4)], 0.0)
    ahead = min(problem.front.spread, 2 * np.ptp(fronts) or math.inf)
    ahead = max(ahead, np.ptp(fronts) / 4)
    low = float(fronts.min())
    high = max(float(fronts.max()) + ahead, float(problem.density.quantile(0.5)) + ahead / 2)
    return {"times": times, "x_min": low, "x_max": high, "bins": _BINS}


def film(solution: Solution) -> bytes:
    """The bytes of a GIF with a frame for each time at which the run has recorded its field."""
    simulation = solution.simulation
    request, problem = simulation.field, simulation.problem
    assert request and solution.temperature is not None
    fields = solution.temperature[0, 0]
    times, x = np.array(request.times), request.centres
    loss = solution.curve()
    fronts = Curve(solution.t, solution.front()[0, 0])
    level = critical_level(problem.front)
    # A point start is a spike at first, which would flatten all that follows.
    tops = np.nan_to_num(fields).max(axis=1)
    top = 1.15 * (max(min(tops.max(), 2 * np.quantile(tops, 0.75)), level) or 1)
    position = Axis("position x", limits=(request.x_min - 0.02 * np.ptp(x), request.x_max))
    density = Axis("temperature u(t, x)", limits=(-0.02 * top, top))
    guides = [horizontal_line(x, level, styles.GUIDE, "level 1/α")] if level else []
    path = curve_series(thinned(fronts, 400), replace(_FRONT, width=0.9))

    def frame(t: float, u: Floats, front: float, lost: float) -> Image.Image:
        series = [
            Series(x, u, Style(styles.BLUE), "survivors", band=(0 * u, u)),
            Series(np.full(2, front), np.array([0, top]), _FRONT, "front Λ"),
        ]
        now = Series(np.array([t]), np.array([front]), Style(styles.INK, "none", "circle"))
        panels = [
            Panel(f"t = {significant(t, 4)}", position, density, series + guides),
            Panel(f"loss L = {lost:.3f}", Axis("time t"), Axis("front Λ"), [path, now]),
        ]
        notes = ["Time runs slowly where the loss rises fast."]
        png = figure_files(Chart("", [panels], notes), ["png"], _heading(simulation))["png"]
        image = Image.open(io.BytesIO(png)).convert("RGB")
        return image.resize((_WIDTH, round(_WIDTH * image.height / image.width)))

    first, *others = map(frame, times, fields, fronts.at(times), loss.at(times))
    durations = [*[_MILLISECONDS] * len(others), _LAST_MILLISECONDS]
    content = io.BytesIO()
    first.save(content, "GIF", save_all=True, append_images=others, duration=durations, loop=0)
    return content.getvalue()


def _heading(simulation: Simulation) -> str:
    """The problem and the method as a sentence, which stands below each frame."""
    problem = simulation.problem
    stated = {k: str(v) if k in ("shock", "feedback") else v for k, v in problem.stated.items()}
    stated |= {"engine": simulation.engine, "scheme": simulation.scheme, "n": simulation.steps}
    settings = [setting(name, value, in_full=True) for name, value in stated.items()]
    return joined(f"{problem.density.kind.capitalize()} density", *settings) + "."
