"""Many curves over time: as lines on a colour scale, or as a fan of quantiles."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from stefan_sweep.analysis.distances import Curve
from stefan_sweep.analysis.repeats import quantiles
from stefan_sweep.datasets.curves import Index, StudyCurves
from stefan_sweep.datasets.variables import VARIABLES
from stefan_sweep.engines.scales import LEAST_ERROR
from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts import fans, scales
from stefan_sweep.report.charts.model import Axis, Panel, Series
from stefan_sweep.report.charts.roles import Legend, Roles, Wishes
from stefan_sweep.report.charts.thinning import thinned
from stefan_sweep.report.naming import Naming, evenly
from stefan_sweep.report.wording import counted_repeats
from stefan_sweep.study.parameters import CASE

# Shared among all curves of a chart, so that its size does not grow with the study.
_LEVELS_IN_ALL = 20_000
_MOST_TIMES = 500


class Family:
    """The curves of one variable over `axes`, at `fixed` on the others, within a `window` of t."""

    def __init__(
        self,
        study: StudyCurves,
        variable: str,
        axes: Sequence[str],
        fixed: Index,
        wishes: Wishes,
        window: tuple[float, float] = (0, np.inf),
    ) -> None:
        self.study, self.variable, self.window = study, variable, window
        sizes = {axis: study.dataset.sizes[axis] for axis in axes}
        self.roles = Roles(Naming(study.dataset), sizes, wishes, Legend())
        self.fixed = {**dict.fromkeys(axes, 0), **fixed}
        self.x = Axis("time t", wishes.is_log(False, "x"))
        self.y = Axis(VARIABLES[variable].title or variable, wishes.is_log(False, "y", "values"))
        self.notes: list[str] = []

    def panels(self, most: int) -> list[Panel]:
        roles = self.roles
        if roles.has_many_repeats:
            roles.take(roles.repeats)
            if not roles.wishes.hue:
                return self._fans(most)
            self.notes.append(f"Lines are medians over the {counted_repeats(roles.repeats)}.")
        spans_differ = "horizon" in roles.naming.case_keys
        lines = roles.lines(most, apart=["horizon", *[CASE] * spans_differ])
        self.notes += lines.notes
        levels = min(max(_LEVELS_IN_ALL // (len(lines.panels) * len(lines.each)), 40), 1000)
        panels = []
        for point in lines.panels:
            series = []
            for index, style, label in lines.each:
                if curve := self._middle({**point, **index}):
                    thin = self._thinned(curve, levels)
                    look = replace(style, marker="")
                    series.append(Series(thin.t, thin.loss, look, label, stepped=not thin.linear))
            title, where = roles.naming.describe(point), roles.naming.labels(point)
            panels.append(
                Panel(title, self.x, self._y_for(series), series, where, colours=lines.scale)
            )
        return panels

    def _y_for(self, series: list[Series]) -> Axis:
        """A limit's loss below its least error is noise, and must not fill the panel."""
        is_noise = self.variable == "limit_loss" and all(one.y[-1] < LEAST_ERROR for one in series)
        limits = -0.05 * LEAST_ERROR, LEAST_ERROR
        return replace(self.y, limits=limits) if is_noise and not self.y.log else self.y

    def _thinned(self, curve: Curve, levels: int) -> Curve:
        if self.x.log or self.y.log:  # its spacings would swallow all that is small
            return curve
        if len((thin := thinned(curve, levels)).t) < len(curve.t):
            self.notes.append(f"Curves are thinned to within 1/{levels} of their range.")
        return thin

    def _curve(self, index: Index) -> Curve | None:
        curve, (start, end) = self.study.curve(self.variable, {**self.fixed, **index}), self.window
        if start <= curve.t[0] and curve.t[-1] <= end:
            return curve
        return curve.between(start, end) if start <= curve.t[-1] and curve.t[0] <= end else None

    def _middle(self, index: Index) -> Curve | None:
        if not self.roles.has_many_repeats:
            return self._curve(index)
        found = self._at_common_times(index)
        return found and Curve(found[0], quantiles(found[1], [0.5])[:, 0])

    def _at_common_times(self, index: Mapping[str, int]) -> tuple[Floats, Floats] | None:
        """The first repeat's times, and a column of values for each repeat."""
        if not (first := self._curve(index)):
            return None
        t = np.array(evenly(times := np.unique(first.t).tolist(), _MOST_TIMES))
        if len(t) < len(times):
            self.notes.append(f"The quantiles are taken at {len(t)} of the mesh's times.")
        repeats = self.study.points(list(self.roles.repeats))
        runs = (self.study.curve(self.variable, {**self.fixed, **index, **k}) for k in repeats)
        return t, np.column_stack([run.at(t) for run in runs])

    def _fans(self, most: int) -> list[Panel]:
        points, left_out = self.roles.panels(max(most // 2, 1))
        self.notes += [f"Quantiles over the {counted_repeats(self.roles.repeats)}.", left_out]
        naming, panels = self.roles.naming, []
        drawn = [(point, found) for point in points if (found := self._at_common_times(point))]
        # The panels share their ranges, so that they can be compared.
        y = _spanning(self.y, [values for _, (_, values) in drawn])
        finals = _spanning(self.y, [values[-1] for _, (_, values) in drawn])
        for point, (t, values) in drawn:
            title, where = naming.describe(point), naming.labels(point)
            final = replace(finals, label=f"{y.label} at t = {t[-1]:g}")
            panels.append(Panel(title, self.x, y, fans.fan(t, values, stepped=True), where))
            panels.append(fans.histogram(title, values[-1], final, where))
        return panels


def _spanning(axis: Axis, arrays: list[Floats]) -> Axis:
    return replace(axis, limits=scales.span_of(axis, [each.ravel() for each in arrays]))
