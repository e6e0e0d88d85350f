"""Repeats against NumPy on the same numbers, against exact laws, and against single runs."""

from dataclasses import replace
from itertools import pairwise

import numba
import numpy as np
import pytest
from scipy import special, stats

from stefan_sweep import InputError, Problem, StefanSweepWarning, simulate
from stefan_sweep.engines import ENGINES, blocks, streams
from stefan_sweep.engines.randomness import start_table
from stefan_sweep.engines.request import build_simulation
from stefan_sweep.model.schemes import OVERSHOOT, SCHEMES
from tests.reference import GAMMA, reference

# Each statistical comparison fails a correct engine with this chance.
SIGNIFICANCE = 1e-6
DEVIATIONS = stats.norm.isf(SIGNIFICANCE / 2)
pytestmark = pytest.mark.filterwarnings("ignore:The density makes the front jump")
BANKS = Problem("uniform:low=1,high=2", 1, 1, correlation=0.3)
# Between them these have every key of the model, a jump at time zero, and cascades.
MODELS = {
    "banks": BANKS,
    "cascade": Problem("point:x=0.5", 1, 1, correlation=0.6, drift=0.3, volatility=0.8),
    "initial jump": Problem("exponential:mean=0.5", 0.6, 0.4, correlation=0.5),
    "log": Problem(GAMMA, 0.6, 1, correlation=0.4, feedback="log", shock=[[0.3, 0], [0.5, -0.4]]),
    "delay": Problem(GAMMA, 2, 0.5, correlation=0.4, delay=0.1),
    "retreat": Problem(GAMMA, -1, 1, correlation=0.8),
}
each_model_and_scheme = pytest.mark.parametrize(
    ("problem", "scheme"),
    [
        pytest.param(problem, scheme, id=f"{name}-{scheme}")
        for name, problem in MODELS.items()
        for scheme in ENGINES["particles"].schemes
        if problem.alpha >= 0 or not SCHEMES[scheme].implicit
    ],
)


@numba.njit
def _start(stream, seed, repeat, purpose):
    streams.start_stream(stream, seed, repeat, purpose)


def words(seed, repeat, purpose, count):
    """A stream's first words, from eight of NumPy's own SFC64."""
    _start(stream := streams.new_stream(), seed, repeat, purpose)
    lanes = []
    for state in stream.state.reshape(4, 8).T:
        generator = np.random.SFC64()
        generator.state = generator.state | {"state": {"state": state}}
        lanes.append(generator.random_raw(2 * (count // 32 + 1)))
    return np.column_stack(lanes).ravel().view(np.uint32)


def dips(drawn):
    return -2 * np.log((drawn // 2 + 0.5) / 2**31)


def normals(*stream):
    for_radii, for_angles = words(*stream).reshape(-1, 2, 16).transpose(1, 0, 2)
    angle = (for_angles | 1).view(np.int32) * (np.pi / 2**32)
    across = np.where(for_angles & 1, -1, 1) * np.cos(angle)
    return (np.sqrt(dips(for_radii))[:, None] * np.stack([across, np.sin(angle)], 1)).ravel()


def in_numpy(problem, scheme, t, count, seed, repeat, noise):
    """One repeat by the definition, in which X itself moves."""
    scheme, front, n = SCHEMES[scheme], problem.front, len(t) - 1
    table = start_table(problem.density).knots.T[:2]
    x = np.interp(words(seed, repeat, streams.STARTS, count)[:count] + 0.5, *table)
    z = normals(seed, repeat, streams.OWN_NOISE, n * count)
    dip = dips(words(seed, repeat, streams.CROSSINGS, n * count))
    lost, shift, delayed = x < problem.initial_front, front.external_shift(t, noise), 0.0
    loss = [lost.mean()] * (1 + scheme.lag)
    for m, step in enumerate(np.diff(t), 1):
        own = slice((m - 1) * count, m * count)
        before, x = x, x + np.sqrt(front.variance * step) * z[own]
        felt_over = (t[m - 1] - t[max(m - 2, 0)]) if scheme.bridge else step
        last, weight, found = delayed, front.delay_weights(felt_over), None
        while found is None or (scheme.implicit and lost.mean() > found):
            found = lost.mean()
            push = front.scalar_push(delayed := (1 - weight) * last + weight * found)
            height = x - push - shift[m]
            lost |= height < scheme.margin * problem.volatility * np.sqrt(step)
            if scheme.bridge:
                start = before - push - shift[m - 1]
                lost |= (start < 0) | (4 * start * height < front.variance * step * dip[own])
        loss.append(lost.mean())
    return loss[: n + 1]


@each_model_and_scheme
@pytest.mark.parametrize(("count", "grading"), [(1, 1), (50, 2), (700, 1)])
def test_particles_have_the_counts_of_numpy_on_the_same_numbers(problem, scheme, count, grading):
    keys = {"scheme": scheme, "particles": count, "seed": 2**62 + 5, "grading": grading}
    replay = simulate(problem, 24, **keys, replay=[4711, 2])
    for repeat, run in replay.groupby("repeat"):
        t, noise = run.t.values, run.common_noise.values[0]
        expected = in_numpy(problem, scheme, t, count, keys["seed"], repeat, noise)
        assert run.loss.values[0].tolist() == expected


def as_single_run(problem, scheme, run):
    """The grid's single run in which a shock stands for a repeat's W, and for any margin."""
    t, weight = run.t.values, problem.volatility * problem.correlation
    moves = weight * run.common_noise.values + (problem.shock.at(t) if problem.shock else 0)
    if scheme == "shifted":
        moves[1:] -= OVERSHOOT * problem.volatility * np.sqrt(np.diff(t))
    own = {"volatility": problem.front.variance**0.5, "shock": (t, moves), "correlation": 0}
    plain = scheme.replace("shifted", "plain")
    return simulate(replace(problem, **own), times=t, engine="grid", scheme=plain)


@each_model_and_scheme
@pytest.mark.parametrize("n", [6, 64])
def test_with_infinitely_many_a_repeat_is_the_grids_run_on_its_path(problem, scheme, n):
    replay = simulate(problem, n, engine="grid", scheme=scheme, replay=[1, 2, 3])
    for k in range(3):
        run = replay.isel(repeat=k)
        assert (
            np.abs(run.loss.values - as_single_run(problem, scheme, run).loss.values).max() < 1e-6
        )


def test_a_mesh_that_is_not_even_repeats_too():
    run = simulate(BANKS, 12, engine="grid", grading=2, scheme="shifted", replay=3).squeeze()
    assert run.loss.values == pytest.approx(as_single_run(BANKS, "shifted", run).loss.values)


def test_a_tiny_loss_keeps_its_digits():
    safe = Problem("point:x=6", 1, 1, correlation=0.3)
    run = simulate(safe, 64, engine="grid", replay=1).squeeze()
    assert 0 < run.final_loss < 1e-7
    exact = as_single_run(safe, "plain", run).final_loss.item()
    assert run.final_loss.item() == pytest.approx(exact, rel=1e-3, abs=0)


@pytest.mark.parametrize("grading", [1, 3])
def test_the_common_noise_is_a_brownian_motion(grading):
    t, count = np.linspace(0, 1, 13) ** grading, 20_000
    steps = np.diff(streams.CommonNoise(t).draw(1, np.arange(1, count + 1))) / np.sqrt(np.diff(t))
    assert stats.kstest(steps.ravel(), "norm").pvalue > SIGNIFICANCE
    # These are the steps of one repeat, and of the next. A variance's own variance is 2/count.
    both = np.hstack([steps[:-1], steps[1:]])
    assert np.abs(np.cov(both.T) - np.eye(24)).max() < (DEVIATIONS + 1.5) * np.sqrt(2 / count)


def test_a_repeat_has_one_common_noise_on_nested_meshes_and_on_every_engine():
    coarse, *others = (
        simulate(BANKS, n, replay=7, **keys).common_noise
        for n, keys in [
            (12, {"particles": 5}),
            (48, {"engine": "grid"}),
            (24, {"engine": "binomial"}),
        ]
    )
    for other in others:
        assert other.sel(t=coarse.t).values == pytest.approx(coarse.values, abs=1e-14)
    assert simulate(BANKS, 12, replay=7, particles=5, seed=2).common_noise[0, -1] != coarse[0, -1]


@pytest.mark.parametrize(("engine", "repeats"), [("particles", 100_000), ("binomial", 150)])
def test_without_feedback_or_common_noise_the_defaults_are_binomial(engine, repeats):
    keys = {"engine": engine, "scheme": "bridge", "particles": 20, "repeats": repeats}
    found = simulate(Problem("point:x=1", 0, 1), 2, **keys).defaults_chance.values * repeats
    expected = stats.binom.pmf(range(21), 20, 2 * special.ndtr(-1)) * repeats
    is_rare = expected < 5
    pooled = (np.append(each[~is_rare], each[is_rare].sum()) for each in (found, expected))
    assert stats.chisquare(*pooled).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("keys", [{"particles": 10}, {"engine": "grid"}])
def test_without_feedback_the_mean_loss_does_not_depend_on_the_common_noise(keys):
    found = simulate(replace(BANKS, alpha=0, correlation=0.7), 16, **keys, repeats=20_000)
    exact = simulate(replace(BANKS, alpha=0, correlation=0), 16, engine="grid").final_loss
    assert abs(found.final_loss_mean - exact) < DEVIATIONS * found.final_loss_stderr


def test_the_plain_scheme_has_the_references_mean_and_chance():
    rows = reference("tails").set_index("statistic").loc[["mean", "chance 0.3"]]
    problem = Problem(**rows.iloc[0][["density", "alpha", "horizon", "drift", "correlation"]])
    run = simulate(problem, 100, engine="grid", repeats=10_000, levels=[0.3])
    found = np.array([run.final_loss_mean.item(), run.chance.item()])
    errors = np.hypot([run.final_loss_stderr, np.sqrt(found[1] / 10_000)], rows.stderr)
    assert (abs(found - rows.plain_at_n_100) < DEVIATIONS * errors).all()


def test_a_repeat_has_the_same_paths_for_every_alpha():
    losses = [
        simulate(replace(BANKS, alpha=alpha), 32, particles=50, repeats=2000).final_loss
        for alpha in (0.5, 0.51, 1)
    ]
    assert all((weak <= strong).all() for weak, strong in pairwise(losses))
    assert 0 < (losses[0] != losses[1]).mean() < 0.1


@pytest.mark.parametrize("keys", [{"particles": 30}, {"engine": "grid"}])
def test_the_numbers_depend_on_neither_the_threads_nor_the_number_of_repeats(keys):
    one, many, more = (
        simulate(MODELS["cascade"], 128, **keys, **own, levels=0.5)
        for own in (
            {"repeats": 1500, "threads": 1},
            {"repeats": 1500, "threads": 3},
            {"repeats": 1700},
        )
    )
    assert one.identical(many)
    assert np.array_equal(one.time_to_level, more.time_to_level[:, :1500])
    assert np.array_equal(one.final_loss, more.final_loss[:1500])


@pytest.mark.parametrize(
    ("n", "keys", "most_error"),
    [
        (16, {"particles": 50}, 0),
        (16, {"particles": 1001}, 1e-3),
        (16, {"engine": "grid"}, 1e-3),
        (2100, {"particles": 4}, 0.25),  # one default between two times that have bins
    ],
)
@pytest.mark.parametrize("problem", [MODELS["cascade"], MODELS["initial jump"], BANKS])
def test_outcomes_and_sums_are_those_of_the_replayed_curves(problem, n, keys, most_error):
    keys = keys | {"levels": [0.5, 0.1, 1], "scheme": "implicit"}
    kept, replay = (
        simulate(problem, n, **keys, **k) for k in ({"repeats": 40}, {"replay": range(1, 41)})
    )
    for name in (*blocks.OUTCOMES, "time_to_level"):
        assert np.array_equal(kept[name].T, replay[name], equal_nan=True)
    assert kept.loss_mean.values == pytest.approx(replay.loss.mean("repeat").values)
    gaps = np.abs(kept.loss_quantile - replay.loss.quantile(kept["quantile"].values, "repeat"))
    assert gaps.max() <= kept.loss_quantile_error + 1e-15
    assert kept.loss_quantile_error <= most_error or problem is not BANKS
    assert kept.chance.values.tolist() == [(replay.final_loss >= x).mean() for x in (0.1, 0.5, 1)]


@pytest.mark.parametrize("full", [1, 100, 10**5])
def test_more_repeats_only_add_blocks_and_ten_million_make_a_few_hundred(full):
    ends = blocks.block_ends(10**7, full)
    assert len(ends) < 600 and ends[-1] == 10**7
    for fewer in (1000, 20_000, 300_000, 10**6):
        own = blocks.block_ends(fewer, full)
        assert own == ends[: len(own)]


def test_the_blocks_of_the_manuals_example_are_those_that_stored_results_have():
    for keys, full in [({"particles": 50}, 10**5), ({"engine": "grid"}, 10**4)]:
        assert blocks.full_block(build_simulation(BANKS, keys | {"n": 256, "repeats": 1})) == full


def test_without_any_chance_the_repeats_are_the_single_run_and_say_so():
    problem = replace(BANKS, correlation=0)
    with pytest.warns(StefanSweepWarning, match="all repeats are the same"):
        found = simulate(problem, 16, engine="grid", repeats=50, levels=0.01)
    assert (found.final_loss == simulate(problem, 16, engine="grid").final_loss).all()
    assert found.final_loss_stderr == 0 and found.chance_low == found.chance_high == 1


@pytest.mark.parametrize(
    ("model", "keys", "words"),
    [
        ({"scenario": 2}, {}, "scenario does not go with repeats"),
        ({}, {"field": [0.5]}, "field does not go with repeats"),
        ({}, {"engine": "grid", "n": None, "tolerance": 0.1}, "tolerance does not go"),
        ({"correlation": 0}, {"engine": "grid", "restart": 0.5}, "restart does not go"),
        ({}, {"workers": 2}, "workers divides one run"),
        ({}, {"repeats": 10**9}, "from 1 to 100,000,000"),
        ({}, {"replay": 0}, "from 1 to"),
        ({}, {"replay": 11}, "there are 10 repeats"),
        ({}, {"particles": 10**13}, "of memory"),
    ],
)
def test_what_does_not_go_with_repeats_is_refused(model, keys, words):
    with pytest.raises(InputError, match=words):
        simulate(replace(BANKS, **model), **{"n": 8, "repeats": 10} | keys)


def test_of_equal_rises_the_first_is_the_largest():
    keys = {"n": 64, "particles": 50}
    replay = simulate(BANKS, **keys, replay=range(1, 201))
    counts = np.diff(np.rint(50 * replay.loss.values), prepend=0)
    first = np.where(counts.any(axis=1), replay.t.values[counts.argmax(axis=1)], np.nan)
    for found in (replay, simulate(BANKS, **keys, repeats=200)):
        assert np.array_equal(found.largest_rise_t, first, equal_nan=True)


def test_finite_systems_say_that_they_begin_with_the_densitys_jump():
    with pytest.warns(StefanSweepWarning, match="jump at time zero"):
        simulate(Problem("uniform:high=1", 1.01, 1e-4), 4, particles=1, repeats=10)


@pytest.mark.parametrize("keys", [{}, {"repeats": 3}])
def test_log_feedback_may_take_everyone_at_time_zero(keys):
    problem = Problem("uniform:high=1", 1, 1, feedback="log", correlation=0.3)
    assert (simulate(problem, 10, engine="grid", **keys).final_loss == 1).all()
