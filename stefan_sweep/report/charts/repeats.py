"""The charts of a study of repeats: the loss's fan over time, and its law at the horizon."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stefan_sweep.analysis.sampling import chance_interval
from stefan_sweep.datasets.curves import Index
from stefan_sweep.datasets.statistics import correlation_of
from stefan_sweep.engines import NOISY
from stefan_sweep.engines.blocks import MOST_BINS, binned_steps
from stefan_sweep.model.densities import Floats
from stefan_sweep.report.charts import styles
from stefan_sweep.report.charts.arrangement import in_grid, shown_points
from stefan_sweep.report.charts.model import Axis, Chart, Medium, Panel, Series, Style
from stefan_sweep.report.charts.risk import estimated_tail_chart
from stefan_sweep.report.charts.series import quantile_fan, time_axis
from stefan_sweep.report.naming import evenly_chosen
from stefan_sweep.report.view import StudyView
from stefan_sweep.report.wording import significant, when

_OWN, _MEAN = Style(styles.BLUE, width=0.9), Style(styles.VERMILION, width=1.3)
_INFINITE, _INFINITE_LABEL = Style(styles.VERMILION, width=1.1), "N = ∞"
_FINAL_LOSS = Axis("final loss L(T)")
_MOST_PANELS, _MOST_TIMES, _TAIL_POINTS = 24, 400, 200
# A histogram has a bar for each count if there are at most so many, and otherwise about 60 bars.
_MOST_COUNTS, _BARS = 201, 60
# The share of its place that the bar of one count fills.
_BAR_WIDTH = 0.7
# The few repeats with N = ∞ are drawn only where they have so many, and in about so many bins.
_FEWEST_HITS, _INFINITE_BINS = 10, 25


def _chart(
    study: StudyView, medium: Medium, title: str, panel: Callable[[Index], Panel], notes: list[str]
) -> Chart:
    """A chart with a panel for each case, on the finest mesh. The first note is its subject."""
    axes = study.case_axes
    cases, left_out = shown_points(study, axes, min(medium.most_panels, _MOST_PANELS))
    panels = [
        replace(
            panel({**case, **study.finest}), title=study.describe(case), where=study.labels(case)
        )
        for case in cases
    ]
    subject = f"{notes[0]}, over {study.describe_repeats() or '1 repeat'}{study.describe_finest()}."
    return Chart(title, in_grid(panels, study, axes), [subject, *notes[1:], left_out])


def fan_chart(study: StudyView, medium: Medium) -> Chart:
    """The loss's quantiles and its mean over time."""

    def panel(at: Index) -> Panel:
        mean = study.curve("loss_mean", at)
        t = mean.t[evenly_chosen(binned_steps(len(mean.t) - 1).tolist(), _MOST_TIMES)]
        curves = (
            study.curve("loss_quantile", {**at, "quantile": k}) for k in range(len(study.quantiles))
        )
        series = quantile_fan(t, np.array([curve.at(t) for curve in curves]), True, study.quantiles)
        series.append(Series(t, mean.at(t), _MEAN, "mean", stepped=True))
        return Panel("", time_axis(study.dataset), Axis("loss L"), series)

    # At the times that have bins, only their width counts.
    error = min(study.pick("loss_quantile_error", study.finest).max(), 1 / MOST_BINS)
    note = when(error, f"The quantiles come from bins, and are within {significant(error, 1)}.")
    return _chart(study, medium, "Loss", panel, ["The loss L over time", note])


def _infinite_note(study: StudyView) -> str:
    count = study.dataset.sizes.get("grid_repeat", 0)
    return when(count, f"N = ∞ is the grid on the same mesh, over {count:,} repeats.")


def _particles(study: StudyView, at: Index) -> int:
    """The N of a case, or 0 if that is infinite."""
    given = study.parameters(at)
    return int(given["particles"]) if given["engine"] in NOISY else 0


def _look(study: StudyView, particles: int) -> tuple[Style, str]:
    """The style and the label of a case's own repeats, which mean the same in all panels."""
    if not particles:
        return _INFINITE, _INFINITE_LABEL
    return _OWN, f"N = {particles:,}" if "particles" in study.fixed else "N particles"


def _infinite(study: StudyView, at: Index) -> Floats | None:
    """The final losses with N = ∞ that go beside a case of finite N, if the study has them."""
    has_them = "grid_final_loss" in study and _particles(study, at)
    return study.pick("grid_final_loss", at) if has_them else None


def histogram_chart(study: StudyView, medium: Medium) -> Chart:
    """The share of the repeats with each final loss, beside that with N = ∞."""

    def panel(at: Index) -> Panel:
        losses, particles = study.pick("final_loss", at), _particles(study, at)
        infinite = _infinite(study, at)
        # The total of groups is no count of defaults if their shares do not divide the particles.
        is_count = np.allclose(
            losses[:1000] * particles, np.rint(losses[:1000] * particles), rtol=0
        )
        edges, is_by_count = _edges(
            losses, particles if is_count or not study.groups else 0, infinite
        )
        shares = np.histogram(losses, edges)[0] / len(losses)
        gap = np.diff(edges) * (1 - _BAR_WIDTH) / 2 * is_by_count
        centres, bars = (edges[:-1] + edges[1:]) / 2, (edges[:-1] + gap, edges[1:] - gap)
        style, label = _look(study, particles)
        style = replace(style, dash="none", marker="square")
        series = [Series(centres, shares, style, label, bars=bars)]
        if infinite is not None and np.ptp(infinite):
            kept = np.unique(np.linspace(0, len(edges) - 1, _INFINITE_BINS + 1).round().astype(int))
            beside = np.histogram(infinite, edges[kept])[0] / len(infinite) / np.diff(kept)
            outline = np.r_[0, beside.repeat(2), 0]
            series.append(Series(edges[kept].repeat(2), outline, _INFINITE, _INFINITE_LABEL))
        elif infinite is not None:
            upright = np.array([0, shares.max()])
            series.append(Series(infinite[:1].repeat(2), upright, _INFINITE, _INFINITE_LABEL))
        return Panel("", _FINAL_LOSS, Axis("share of the repeats"), series)

    notes = ["The law of the loss at the horizon", _infinite_note(study)]
    if any(_particles(study, at) > 0 for at in study.spread_points(study.case_axes, _MOST_PANELS)):
        notes.insert(1, "Bars that stand apart are each one number of defaults.")
    return _chart(study, medium, "Histogram", panel, notes)


def _edges(losses: Floats, particles: int, others: Floats | None) -> tuple[Floats, bool]:
    """The edges of bins that hold these losses and the others, and whether each holds one count.

    With N particles each bin gets equally many counts, or else the histogram would show spikes.
    """
    both = [losses] if others is None else [losses, others]
    low, high = min(each.min() for each in both), max(each.max() for each in both)
    if not particles:
        margin = 0.005 * (high - low <= 1e-9 * high)
        return np.linspace(low - margin, high + margin, _BARS + 1), False
    first, counts = round(low * particles), round(high * particles) - round(low * particles) + 1
    each = 1 if counts <= _MOST_COUNTS else -(-counts // _BARS)
    return (first - 0.5 + each * np.arange(-(-counts // each) + 1.0)) / particles, each == 1


def tail_chart(study: StudyView, medium: Medium) -> Chart:
    """The chance that the final loss is at least x, on a logarithmic scale."""
    if study.is_estimate:
        return estimated_tail_chart(study, medium)
    least = 0.5 / study.dataset.sizes["repeat"]
    y = Axis("P(L ≥ x)", logarithmic=True, limits=(min(least, 0.05), 1.5))

    def panel(at: Index) -> Panel:
        particles, losses = _particles(study, at), study.pick("final_loss", at)
        x, chance = _tail(losses, least)
        band = chance_interval(chance, np.array(float(len(losses))))
        is_random = particles or correlation_of(study.dataset).isel(at, missing_dims="ignore")
        series = [Series(x, chance, *_look(study, particles), band=band if is_random else None)]
        if (infinite := _infinite(study, at)) is not None:
            x, chance = _tail(infinite, least)
            shown = chance * len(infinite) >= _FEWEST_HITS * bool(np.ptp(infinite))
            series.append(Series(x[shown], chance[shown], _INFINITE, _INFINITE_LABEL))
        return Panel("", Axis("level x"), y, series)

    band = "The band is the 95% interval at each x, which covers sampling and not the time step."
    notes = ["The chance that the loss at the horizon is at least x", band, _infinite_note(study)]
    return _chart(study, medium, "Tail", panel, notes)


def _tail(losses: Floats, least: float) -> tuple[Floats, Floats]:
    """The corners of the line P(L ≥ x), from 0 to the largest loss, where it falls to `least`.

    A loss that several repeats share is an atom, which gets an upright drop. Other points are
    spaced evenly in x, and in the logarithm of the chance.
    """
    ordered, count = np.sort(losses), len(losses)
    ranks = np.geomspace(1, count, _TAIL_POINTS).round().astype(int)
    evenly = ordered.searchsorted(np.linspace(0, ordered[-1], _TAIL_POINTS + 2))
    x = np.unique(np.r_[0.0, ordered[count - ranks], ordered[np.minimum(evenly, count - 1)]])
    at_least, above = (1 - ordered.searchsorted(x, side) / count for side in ("left", "right"))
    return x.repeat(2), np.maximum(np.column_stack([at_least, above]).ravel(), least)
