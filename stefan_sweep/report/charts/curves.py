"""Panels for many curves over time: as lines, on a colour scale, or as fans of quantiles."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.analysis.sampling import quantiles
from stefan_sweep.datasets.curves import Index, StudyCurves
from stefan_sweep.datasets.variables import VARIABLES
from stefan_sweep.engines.scales import LEAST_ERROR
from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts import scales
from stefan_sweep.report.charts.model import Axis, Panel, Series
from stefan_sweep.report.charts.roles import PlotFlags, Roles, StylesByLabel
from stefan_sweep.report.charts.series import curve_series, fan, histogram, thinned, time_axis
from stefan_sweep.report.naming import Naming, evenly_chosen
from stefan_sweep.report.wording import counted_repeats, unit_of, with_unit, worded
from stefan_sweep.study.parameters import CASE

# The curves of a chart share this resolution, so that its file does not grow with the study.
_TOTAL_RESOLUTION = 20_000
_MOST_TIMES, _MOST_BESIDE = 500, 12


class CurveFamily:
    """The curves of one variable at all points over `axes`, within a `window` of time.

    `fixed` gives the position on the study's other axes. `panels` draws the curves, and leaves the
    caption's sentences in `notes`.
    """

    def __init__(
        self,
        study: StudyCurves,
        variable: str,
        axes: Sequence[str],
        fixed: Index,
        plot_flags: PlotFlags,
        window: tuple[float, float] = (0, np.inf),
    ) -> None:
        self.study, self.variable, self.window = study, variable, window
        sizes = {axis: study.dataset.sizes[axis] for axis in axes}
        self.roles = Roles(Naming(study.dataset), sizes, plot_flags, StylesByLabel())
        self.fixed = {**dict.fromkeys(axes, 0), **fixed}
        self.x = time_axis(study.dataset, plot_flags.is_logarithmic(False, "x"))
        label = worded(study.dataset, VARIABLES[variable].title) or variable
        label = with_unit(label, unit_of(study.dataset, variable))
        self.y = Axis(label, plot_flags.is_logarithmic(False, "y", "values"))
        self.notes: list[str] = []

    def panels(
        self, most: int, beside: Callable[[Index], list[Series]] = lambda _: []
    ) -> list[Panel]:
        """Up to about `most` panels. Many repeats become fans, or medians with `--hue`.

        `beside` gives further series for the curve at a point, such as an exact solution.
        """
        roles = self.roles
        if roles.has_many_repeats:
            roles.assign(roles.repeats)
            if not roles.plot_flags.hue:
                return self._fans(most)
            self.notes.append(f"Lines are medians over the {counted_repeats(roles.repeats)}.")
        horizons_differ = "horizon" in roles.naming.case_keys
        plan = roles.lines(most, apart=["horizon", CASE] if horizons_differ else ["horizon"])
        self.notes += plan.notes
        resolution = min(max(_TOTAL_RESOLUTION // (len(plan.panels) * len(plan.lines)), 40), 1000)
        panels = []
        for point in plan.panels:
            series = []
            for index, style, label in plan.lines:
                if curve := self._curve_or_median({**point, **index}):
                    thin = self._thinned(curve, resolution)
                    series.append(curve_series(thin, replace(style, marker=""), label))
            title, where = roles.naming.describe(point), roles.naming.labels(point)
            for line in evenly_chosen(plan.lines, _MOST_BESIDE):
                series += beside({**self.fixed, **point, **line.point})
            y = self._y_axis(series)
            panels.append(Panel(title, self.x, y, series, where, colour_scale=plan.scale))
        return panels

    def _y_axis(self, series: list[Series]) -> Axis:
        """The y axis, widened where a limit's whole loss is below the solver's least error.

        Such a loss is numerical noise, and must not fill the panel.
        """
        is_noise = self.variable == "limit_loss" and all(one.y[-1] < LEAST_ERROR for one in series)
        limits = -0.05 * LEAST_ERROR, LEAST_ERROR
        return replace(self.y, limits=limits) if is_noise and not self.y.logarithmic else self.y

    def _thinned(self, curve: Curve, resolution: int) -> Curve:
        if self.x.logarithmic or self.y.logarithmic:  # thinning would erase the small values
            return curve
        if len((thin := thinned(curve, resolution)).t) < len(curve.t):
            self.notes.append(f"Curves are thinned to within 1/{resolution} of their range.")
        return thin

    def _curve(self, index: Index) -> Curve | None:
        """The part of one curve that lies in the window, or None if no part does."""
        curve, (start, end) = self.study.curve(self.variable, {**self.fixed, **index}), self.window
        if start <= curve.t[0] and curve.t[-1] <= end:
            return curve
        return curve.between(start, end) if start <= curve.t[-1] and curve.t[0] <= end else None

    def _curve_or_median(self, index: Index) -> Curve | None:
        """The curve at a point, or the median curve if there are many repeats."""
        if not self.roles.has_many_repeats:
            return self._curve(index)
        found = self._at_common_times(index)
        return found and Curve(found[0], quantiles(found[1], [0.5])[:, 0])

    def _at_common_times(self, index: Index) -> tuple[Floats, Floats] | None:
        """Some of the first repeat's times, and the values there, of shape (time, repeat)."""
        if not (first := self._curve(index)):
            return None
        t = np.array(evenly_chosen(times := np.unique(first.t).tolist(), _MOST_TIMES))
        if len(t) < len(times):
            self.notes.append(f"The quantiles are taken at {len(t)} of the mesh's times.")
        repeats = self.study.points(list(self.roles.repeats))
        runs = (self.study.curve(self.variable, {**self.fixed, **index, **k}) for k in repeats)
        return t, np.column_stack([run.at(t) for run in runs])

    def _fans(self, most: int) -> list[Panel]:
        """Two panels for each point: the fan over time, and the histogram of the last values."""
        points, left_out = self.roles.panels(max(most // 2, 1))
        self.notes += [f"Quantiles over the {counted_repeats(self.roles.repeats)}.", left_out]
        naming, panels = self.roles.naming, []
        drawn = [(point, found) for point in points if (found := self._at_common_times(point))]
        # The panels share their ranges, so that they can be compared.
        y = replace(self.y, limits=scales.span_of(self.y, [values for _, (_, values) in drawn]))
        finals = scales.span_of(self.y, [values[-1] for _, (_, values) in drawn])
        for point, (t, values) in drawn:
            title, where = naming.describe(point), naming.labels(point)
            final = replace(y, limits=finals, label=f"{y.label} at t = {t[-1]:g}")
            panels.append(Panel(title, self.x, y, fan(t, values, stepped=True), where))
            panels.append(histogram(title, values[-1], final, where))
        return panels
