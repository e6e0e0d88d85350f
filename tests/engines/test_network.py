"""The schemes for groups and for neurons, on every engine."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy

from stefan_sweep import InputError, Problem, StefanSweepWarning, simulate, steady_rates
from stefan_sweep.engines.network import means_and_deviations, particles
from stefan_sweep.engines.repeats.systems import Systems
from stefan_sweep.engines.request import build_simulation
from stefan_sweep.model.initial_cascade import initial_pushes
from stefan_sweep.model.schemes import SCHEMES
from stefan_sweep.model.simulation import Method
from stefan_sweep.solve import solve
from tests.networks import BANKS, BUNCHED, brunel, neurons
from tests.reference import GAMMA, network_cases

CASES = list(network_cases("scheme"))
EQUAL = {"a": {"share": 1}, "b": {"share": 3}}
# Student's t passes this once in 1e6, with the 15 degrees of freedom of 16 seeds.
SEEDS, DEVIATIONS = 16, scipy.stats.t.isf(5e-7, 15)


def on_grid(problem, n, **keys):
    return solve(problem, Method("grid", n=n, particles=None, **keys))


def assert_mean_is(values, expected):
    """The first axis has independent runs."""
    error = np.std(values, axis=0, ddof=1) / len(values) ** 0.5
    assert (np.abs(np.mean(values, axis=0) - expected) <= DEVIATIONS * error + 1e-12).all()


@pytest.mark.parametrize(("problem", "rows"), CASES, ids=range(len(CASES)))
def test_the_grid_meets_the_reference_and_particles_agree_within_their_noise(problem, rows):
    names = problem.groups.names if problem.groups else [""]
    places = [names.index(name) for name in rows.group], rows.step.values
    assert on_grid(problem, 100).loss[0][places] == pytest.approx(rows.loss.values, abs=1e-7)
    runs = [solve(problem, Method(n=100, particles=50_000, seed=k)) for k in range(SEEDS)]
    assert_mean_is([run.loss[0][places] for run in runs], rows.loss.values)


@pytest.mark.parametrize(
    "problem",
    [
        neurons(correlation=0.6, shock=[[0.2, 0], [0.3, -0.8]], refractory=0.07),
        neurons(alpha=-1, noise_exposures=2, delay=0.1),
        neurons(BUNCHED, 0.8, 0.1),
        Problem(**BANKS, correlation=0.5, feedback="log"),
        neurons(drift=0.5, groups={"spiking": {}, "lost": {"reset": None, "leak": 0}}),
    ],
    ids=["stimulus", "noise", "blow-up", "banks", "some spike"],
)
def test_particles_have_the_grids_loss_and_field_on_a_graded_mesh(problem):
    keys = {"scheme": "shifted", "grading": 1.5}
    keys["field"] = {"times": [problem.horizon], "x_min": 0, "x_max": 3, "bins": 3}
    exact = simulate(problem, 60, engine="grid", **keys)
    runs = [simulate(problem, 60, particles=100_000, seed=k, **keys) for k in range(SEEDS)]
    assert_mean_is([run.final_loss for run in runs], exact.final_loss.values)
    assert_mean_is([run.temperature for run in runs], exact.temperature.values)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "keys",
    [
        {"density": GAMMA, "alpha": 1.5, "horizon": 0.02},
        {"density": GAMMA, "alpha": 0.6, "horizon": 1, "drift": 0.3, "correlation": 0.5}
        | {"delay": 0.1, "feedback": "log", "shock": [[0.2, 0], [0.4, -0.2]]},
        {"density": "exponential:mean=0.5", "alpha": 1, "horizon": 0.5},
    ],
    ids=["jump", "all keys", "jump at zero"],
)
def test_equal_groups_reproduce_one_group(keys, scheme):
    field = {"times": [0, keys["horizon"]], "x_min": -1, "x_max": 4, "bins": 10}
    one = simulate(Problem(**keys), 20, engine="grid", scheme=scheme, field=field)
    problem = Problem(**keys, groups=EQUAL)
    found = simulate(problem, 20, engine="grid", scheme=scheme, field=field)
    for name in "loss", "front", "temperature":
        assert np.abs(found[name] - one[name]).max() < 1e-9
    for engine, count in ("binomial", 10**9), ("particles", 10**5):
        method = Method(engine, scheme=scheme, n=20, particles=count)
        runs = [solve(problem, replace(method, seed=k)).loss[0, :, -1] for k in range(SEEDS)]
        assert_mean_is(runs, one.final_loss.item())


def test_equal_groups_of_neurons_reproduce_one_group():
    one = on_grid(neurons(refractory=0.1, delay=0.2), 50).loss
    assert (
        np.abs(on_grid(neurons(refractory=0.1, delay=0.2, groups=EQUAL), 50).loss - one).max()
        < 1e-12
    )


@pytest.mark.parametrize("feedback", ["linear", "log"])
@pytest.mark.parametrize(
    "density",
    [
        "0.3*uniform:high=0.1+0.7*point:x=2",
        "0.3*uniform:high=0.1+0.7*uniform:low=0.37,high=0.5",
        "0.5*uniform:high=0.5+0.5*point:x=2",
        "exponential:mean=1",
        "halfnorm:scale=0.7978845608028654",
        "0.1*uniform:high=0.1+0.8*uniform:low=0.1,high=0.2+0.1*point:x=9",
        "exponential:mean=0.98",
        "gamma:shape=0.5,scale=9",
    ],
)
def test_the_jump_at_time_zero_of_equal_groups_is_that_of_one(density, feedback):
    one = Problem(density, 1, 1, feedback=feedback)
    found = initial_pushes(replace(one, groups=EQUAL).network)
    assert found.tolist() == pytest.approx([one.initial_front] * 2, abs=1e-9)


def test_a_jump_at_time_zero_passes_to_a_group_that_would_have_none():
    groups = {"a": {"density": "uniform:high=0.5"}, "b": {"density": "uniform:low=0.5,high=2.5"}}
    problem = Problem(alpha=1, horizon=1, groups=groups, exposures=[[1, 0], [1, 1]])
    # All of a goes, and pushes b by 1 + L, of which L = (1 + L − 0.5)/2.
    assert on_grid(problem, 2).loss[0, :, 0] == pytest.approx([1, 0.5, 0.75])


@pytest.mark.parametrize(
    "problem", [Problem(**BANKS), brunel(horizon=10)], ids=["banks", "neurons"]
)
def test_a_seeds_counts_depend_on_neither_chunks_nor_threads(problem):
    method = Method(n=30, particles=30_001, seed=3)
    whole = solve(problem, method).loss
    for threads, chunk_size in (1, 1), (2, 5000), (3, 20_000):
        found = solve(problem, method, threads=threads, chunk_size=chunk_size)
        assert np.array_equal(found.loss, whole)
    assert not np.array_equal(solve(problem, replace(method, seed=4)).loss, whole)


@pytest.mark.parametrize("problem", [Problem(**BANKS), neurons()], ids=["banks", "neurons"])
def test_positions_in_singles_give_the_counts_of_doubles(problem, monkeypatch):
    method = Method(n=1000, particles=20_000)
    assert (
        particles.SlotChunk(build_simulation(problem, {"n": 1000}), range(8)).slots.x.itemsize == 4
    )
    singles = solve(problem, method).loss
    monkeypatch.setattr(particles, "_MOST_SDS_IN_SINGLES", 1)
    # Rounding moves a path by some 1e-6, so about one particle in 1e5 is caught in another step.
    assert np.abs(solve(problem, method).loss - singles).max() * 4000 <= 3


def test_a_drift_with_hardly_any_noise_is_not_rounded_away():
    problem = Problem(
        "point:x=1000",
        0,
        1,
        drift=-1e-3,
        volatility=1e-9,
        groups=["a"],
        shock=[[0.9, 0], [0.95, -999.99901]],
    )
    loss = solve(problem, Method(n=1000, particles=8)).loss[0, 0]
    assert (loss[989], loss[993]) == (0, 1)


def test_a_seed_keeps_its_counts():
    method = Method(n=20, particles=5000, seed=7)
    counts = [
        solve(each, method).loss[0, -1, -1] * 5000
        for each in (Problem(**BANKS), brunel(horizon=40))
    ]
    assert counts == pytest.approx([1615, 6243])


def test_the_estimate_of_the_noise_is_the_binomial_one_without_feedback():
    simulation = build_simulation(Problem(**BANKS | {"alpha": 0}), {"n": 10, "particles": 10**8})
    p = on_grid(simulation.problem, 10).loss[0, :2, -1]
    ratios = [each[1][-1] for each in means_and_deviations(simulation)[:2]]
    ratios /= np.sqrt(p * (1 - p) / [2e7, 8e7])
    low, high = scipy.stats.chi2.interval(1 - 1e-6, 11)
    assert ((low < 11 * ratios**2) & (11 * ratios**2 < high)).all()


def test_repeats_of_particles_and_of_binomial_have_one_law():
    problem, keys = Problem(**BANKS, correlation=0.5), {"particles": 10, "n": 4}
    many = simulate(problem, **keys, repeats=100_000)
    few = simulate(problem, **keys, repeats=400, engine="binomial")
    assert many.final_loss.dims == ("group", "repeat")
    assert_mean_is(few.final_loss.T.values, many.final_loss_mean.values)
    by_shares = many.final_loss[:2].weighted(many.share[:2]).sum("group")
    assert np.allclose(many.final_loss.sel(group="total"), by_shares)


def test_independent_banks_of_a_group_default_by_the_binomial_law():
    problem = Problem(**BANKS | {"alpha": 0})
    found = simulate(problem, 8, particles=15, repeats=50_000).final_loss
    for name, size, p in zip(
        BANKS["groups"], (3, 12), on_grid(problem, 8).loss[0, :, -1], strict=False
    ):
        counts = np.bincount(np.rint(found.sel(group=name) * size).astype(int), minlength=size + 1)
        low, high = scipy.stats.binom.interval(
            1 - 1e-7, 50_000, scipy.stats.binom.pmf(range(size + 1), size, p)
        )
        assert ((low <= counts) & (counts <= high)).all()


@pytest.mark.parametrize("engine", ["particles", "grid", "binomial"])
def test_a_replay_has_the_losses_of_its_repeat(engine):
    problem = Problem(**BANKS, correlation=0.5)
    keys = {"engine": engine, "repeats": 9} | ({} if engine == "grid" else {"particles": 20})
    whole, replayed = (simulate(problem, 6, **keys, **more) for more in ({}, {"replay": [2, 7]}))
    assert np.array_equal(
        replayed.loss.isel(t=-1).transpose("group", ...), whole.final_loss.sel(repeat=[2, 7])
    )
    assert len(np.unique(whole.final_loss[-1])) > 2


def test_a_refined_repeat_has_the_finer_meshs_law_and_the_coarser_ones_paths():
    problem, numbers = Problem(**BANKS | {"alpha": 0}), np.arange(1, 2001)
    coarse, fine = (
        build_simulation(problem, {"n": n, "particles": 40, "repeats": 2000}) for n in (16, 64)
    )
    finals = Systems(fine, {}, is_refined=True).run(numbers)[..., -1]
    assert_mean_is(finals.T, on_grid(problem, 64).loss[0, :, -1])
    assert np.corrcoef(finals[-1], Systems(coarse, {}).run(numbers)[-1, :, -1])[0, 1] > 0.5


@pytest.mark.parametrize("engine", ["grid", "particles"])
@pytest.mark.parametrize("keys", [{}, {"groups": EQUAL}, {"delay": 0.01}], ids=str)
def test_a_cascade_that_never_ends_is_reported_and_has_no_number(engine, keys):
    with pytest.warns(StefanSweepWarning, match="never ends"):
        found = simulate(
            neurons(BUNCHED, 1.5, 0.2, **keys),
            2000,
            engine=engine,
            **{"particles": 10**4} if engine != "grid" else {},
        )
    assert np.isnan(found.final_loss).all() and np.isnan(found.late_firing_rate).all()
    end = found.endless_from.max().item()
    assert 0 < end < 0.1 and np.isfinite(found.loss.where(found.t < end, 0)).all()


@pytest.mark.parametrize(
    ("alpha", "delay", "shock"),
    [
        (1.05, 1, [[0.5, 0], [0.51, -40]]),
        (1.5, 0.5, [[0.5, 0], [0.51, -6]]),
        (3, 0.1, [[0.5, 0], [0.51, -9], [0.54, -9], [0.55, 500]]),
    ],
)
def test_a_burst_that_dies_out_after_a_delay_is_not_called_endless(alpha, delay, shock):
    keys = {"drift": 4, "volatility": 0.5, "delay": delay, "shock": shock}
    problem = neurons("uniform:low=3,high=4", alpha, 1, **keys)
    runs = [on_grid(problem, n) for n in (100, 1000)] + [
        solve(problem, Method("limit", particles=None))
    ]
    assert all(np.isnan(run.endless_from) and 1 < run.loss[0, 0, -1] < 100 for run in runs)


def test_a_rest_ends_the_same_cascade():
    found = simulate(neurons(BUNCHED, 1.5, 0.2, refractory=0.05), 2000, engine="grid")
    assert np.isnan(found.endless_from) and 1 < found.final_loss <= 4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"drift": -100}, "one spike in a step"),
        ({"shock": [[0.9, 0], [0.91, -9]]}, "one spike in a step"),
        ({"drift": -10, "refractory": 0.001}, "makes 0.01 of refractory = 0.001.* about \\d%"),
        ({"leak": 300, "drift": 30}, "longer than 1/leak"),
    ],
)
def test_a_mesh_too_coarse_for_the_neurons_is_warned_of(keys, message):
    with pytest.warns(StefanSweepWarning, match=message):
        simulate(neurons(alpha=0, **keys), 100, engine="grid")


def test_the_shifted_schemes_steady_rate_has_order_one_and_the_plain_ones_a_half():
    problem = neurons(horizon=20)
    steady = steady_rates(problem).steady_rate.item()
    for scheme, order in ("plain", 0.5), ("shifted", 1):
        rates = [on_grid(problem, n, scheme=scheme).firing_rate[0, 0, -1] for n in (2000, 8000)]
        errors = np.array(rates) / steady - 1
        # The next term of the error is smaller by about a step's σ√Δ, which is 0.14.
        assert errors[0] / errors[1] > 0.86 * 4**order
        assert scheme == "shifted" or errors[0] / errors[1] < 1.14 * 4**order


def test_brunels_network_settles_at_its_steady_rate_or_oscillates_around_it():
    steady = steady_rates(brunel()).steady_rate[-1].item()
    fine, coarse = (on_grid(brunel(), n, scheme="shifted").firing_rate[0, -1] for n in (8000, 2000))
    assert np.ptp(fine[-1000:]) < 1e-3 * steady
    assert abs(fine[-1] - steady) < abs(coarse[-1] - fine[-1]) < 0.01 * steady
    swinging = on_grid(brunel(delays=(2, 3)), 8000, scheme="shifted").firing_rate[0, -1]
    for part in np.split(swinging[-4000:], 2):
        assert part.min() < steady / 2 and part.max() > 2 * steady


@pytest.mark.parametrize(("engine", "particles"), [("grid", None), ("particles", 2000)])
def test_ten_thousand_membrane_times_hold_their_rate_and_take_only_the_curves_memory(
    engine, particles
):
    problem, n = neurons(horizon=10_000, refractory=0.2), 100_000
    settled = on_grid(replace(problem, horizon=30), 300).firing_rate[0, 0, -1]
    solve(problem, Method(engine, n=10, particles=particles))  # so that its code is loaded
    tracemalloc.start()
    loss = solve(problem, Method(engine, n=n, particles=particles)).loss[0, 0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * loss.nbytes + 4e6
    rates = np.diff(loss[20_000::5000]) / 500
    assert_mean_is(rates, settled) if particles else np.testing.assert_allclose(
        rates, settled, 1e-9
    )


@pytest.mark.parametrize(
    ("problem", "keys", "message"),
    [
        (neurons(), {"scheme": "bridge"}, "bridge does not go with leak"),
        (neurons(), {"scheme": "implicit"}, "implicit does not go with leak"),
        (neurons(), {"repeats": 5}, "list of seeds"),
        (neurons(), {"engine": "binomial"}, "does not apply to the engine binomial"),
        (neurons("exponential:mean=0.1"), {}, "start would jump"),
        (Problem(**BANKS | {"exposures": [[1, -1], [1, 1]]}), {"scheme": "implicit"}, "0 or more"),
        (
            Problem("uniform:high=0.1", 1, 1, groups=EQUAL, exposures=[[1, -0.1], [1, 1]]),
            {},
            "both signs",
        ),
        (Problem(**BANKS), {"particles": 2}, "leaves none for core"),
        (Problem(**BANKS), {"engine": "grid", "restart": 0.5}, "restart does not apply"),
    ],
)
def test_what_a_network_cannot_do_is_refused(problem, keys, message):
    with pytest.raises(InputError, match=message):
        simulate(problem, 4, **keys)
