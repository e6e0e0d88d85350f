"""The recipes of CONTRIBUTING.md work: each is applied to a copy, and gives the right numbers.

A recipe is the `diff` blocks under its heading. A line `--- PATH` begins a change, whose lines
without a plus must stand exactly once in that file. One with only added lines makes a new file.
"""

import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from stefan_sweep import Problem, critical_alpha, limit, simulate
from stefan_sweep.basics.resources import ROOT
from tests.reference import GAMMA

# All recipes go into one copy, since a copy has to compile its engines.
pytestmark = [pytest.mark.examples, pytest.mark.xdist_group("recipes")]

RECIPES = dict(
    re.findall(
        r"^## Add an? ([^\n]+)\n(.*?)(?=^## |\Z)",
        (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8"),
        re.M | re.S,
    )
)
SMOOTH = GAMMA, 0.8, 1.3


def apply(recipe, root):
    blocks = re.findall(r"^```diff\n(.*?)^```$", recipe, re.M | re.S)
    changes = re.findall(r"^--- (\S+)\n(.*?)(?=^--- |\Z)", "".join(blocks), re.M | re.S)
    assert changes
    for name, change in changes:
        lines, path = change.splitlines(), root / name
        old, new = ("".join(f"{x[1:]}\n" for x in lines if x[:1] != sign) for sign in "+-")
        text = path.read_text(encoding="utf-8") if old else ""
        assert text.count(old) == 1, f"{name} does not have these lines once:\n{old}"
        path.write_text(text.replace(old, new), encoding="utf-8")


class Copy:
    def __init__(self, root):
        self.root = root

    def python(self, *words):
        variables = os.environ | {"PYTHONPATH": str(self.root)}
        options = {"cwd": self.root, "env": variables, "capture_output": True, "text": True}
        done = subprocess.run([sys.executable, *words], **options, timeout=900)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def evaluate(self, *expressions):
        """Each as a list of numbers, with the copy's public names at hand."""
        listed = ", ".join(f"np.ravel({each}).tolist()" for each in expressions)
        script = "import json, os, numpy as np, stefan_sweep\nfrom stefan_sweep import *\n"
        script += "assert stefan_sweep.__file__.startswith(os.getcwd())\n"
        return json.loads(self.python("-c", f"{script}print(json.dumps([{listed}]))"))


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    root = tmp_path_factory.mktemp("copy").resolve()
    skipped = shutil.ignore_patterns("__pycache__", "*.zarr")
    for name in ("stefan_sweep", "tests", "workflow", "profiles", "config", "data"):
        shutil.copytree(ROOT / name, root / name, ignore=skipped)
    for name in ("pyproject.toml", "Snakefile"):
        shutil.copy(ROOT / name, root)
    for recipe in RECIPES.values():
        apply(recipe, root)
    return Copy(root)


@pytest.fixture(scope="module")
def study(copy):
    """The folder of a study that the copy has run, with errors against a finer mesh."""
    keys = dict(zip(("density", "alpha", "horizon"), SMOOTH, strict=True))
    keys |= {"engine": "grid", "n": [10, 20], "reference": 80}
    (copy.root / "my.yaml").write_text(json.dumps({"results": "out", "studies": {"s": keys}}))
    copy.python("-m", "stefan_sweep", "run", "my.yaml")
    return copy.root / "out" / "s"


def test_each_recipe_has_its_test_here():
    assert RECIPES
    for name in RECIPES:
        assert any(test.startswith(f"test_a_new_{name.replace(' ', '_')}_") for test in globals())


def test_the_engines_do_all_that_the_recipes_declare(copy):
    new = "insured or convex or prompt or twin or every_optional_key or each_scheme"
    printed = copy.python("-m", "pytest", "-v", "tests/engines/test_declarations.py", "-k", new)
    assert all(re.search(f"{name}.* PASSED", printed) for name in new.split(" or "))


def test_a_new_parameter_scales_alpha_in_every_engine_and_at_time_zero(copy):
    calls = [
        *(
            f"simulate({{}}, 100, engine={engine!r}, scheme={scheme!r}).front"
            for engine in ("particles", "grid", "binomial")
            for scheme in ("plain", "bridge", "implicit")
        ),
        "simulate({}, 20, engine='grid', restart=0.5, field=[1]).temperature",
        "simulate({}, engine='grid', tolerance=0.05).loss",
        "limit({}).loss",
    ]
    # With alpha = 0.7 the second density jumps at time zero, and with 1.4 it jumps much further.
    for density, alpha in (GAMMA, 0.8), ("exponential:mean=0.5", 1.4):
        insured = f"Problem({density!r}, {alpha}, 1.3, insured=0.5)"
        halved = f"Problem({density!r}, {alpha / 2}, 1.3)"
        found = copy.evaluate(*(call.format(insured) for call in calls))
        assert found == [np.ravel(eval(call.format(halved))).tolist() for call in calls]
    final, bracket = copy.evaluate(
        f"simulate(Problem(*{SMOOTH}, insured=0.5), 100, engine='grid').final_loss",
        "critical_alpha('exponential:mean=2', 1, insured=0.5)",
    )
    assert final == pytest.approx([0.60845], abs=5e-6)
    assert bracket == pytest.approx(2 * np.array(critical_alpha("exponential:mean=2", 1)), rel=2e-4)


def test_a_new_feedback_law_gives_the_exact_jump_and_the_exact_final_loss(copy):
    law = "feedback='convex'"
    at_zero, final = copy.evaluate(
        f"limit(Problem('0.5*uniform:high=0.1+0.5*point:x=3', 1, 0.01, {law})).front[1]",
        f"limit(Problem('point:x=0.5', 0.4, 60, drift=1, {law})).final_loss",
    )
    assert at_zero == pytest.approx([np.expm1(0.5)])
    # Optional stopping: ∫ exp(−κα·G(h)) dh over [0, L] is exp(−κx), with κ = 2μ.
    h = np.linspace(0, final[0], 10**4)
    assert np.trapezoid(np.exp(-0.8 * np.expm1(h)), h) == pytest.approx(np.exp(-1), abs=1e-6)


@pytest.mark.parametrize("engine", ["particles", "grid", "binomial"])
def test_a_new_scheme_with_no_lag_has_the_plain_schemes_loss_a_step_earlier(copy, engine):
    (found,) = copy.evaluate(
        f"simulate(Problem(*{SMOOTH}), 100, engine={engine!r}, scheme='prompt').loss"
    )
    assert found[:-1] == simulate(Problem(*SMOOTH), 100, engine=engine).loss[1:].values.tolist()


def test_a_new_density_gives_the_numbers_of_its_table(copy):
    (found,) = copy.evaluate("limit(Problem('ramp:end=2', 0.8, 1)).final_loss")
    expected = limit(Problem(([0, 2], [0, 1]), 0.8, 1))
    assert found == pytest.approx([expected.final_loss.item()], abs=2 * expected.limit_error.item())


def test_a_new_engine_gives_the_counts_of_the_one_that_it_copies(copy):
    (found,) = copy.evaluate(f"simulate(Problem(*{SMOOTH}), 50, engine='twin', particles=999).loss")
    assert found == simulate(Problem(*SMOOTH), 50, particles=999).loss.values.tolist()


def test_a_new_metric_has_its_errors_its_rate_and_its_figure(study):
    fine, *runs = (simulate(Problem(*SMOOTH), n, engine="grid").final_loss for n in (80, 10, 20))
    expected = [abs(float(fine - run)) for run in runs]
    errors, rates = (
        pd.read_csv(study / name).query("metric == 'final'") for name in ("errors.csv", "rates.csv")
    )
    assert errors.error.tolist() == pytest.approx(expected, rel=1e-12)
    assert rates.rate.item() == pytest.approx(np.log2(expected[0] / expected[1]))
    assert (study / "figures" / "errors_final.pdf").exists()


def test_a_new_summary_variable_is_in_a_study_and_in_single_runs(copy, study):
    runs = [simulate(Problem(*SMOOTH), n, engine="grid").loss.sel(t=0.65).item() for n in (10, 20)]
    assert pd.read_csv(study / "outcomes.csv").midway_loss.tolist() == pytest.approx(
        runs, rel=1e-12
    )
    of_run, of_limit = copy.evaluate(
        f"simulate(Problem(*{SMOOTH}), 10, engine='grid').midway_loss",
        f"limit(Problem(*{SMOOTH})).midway_loss",
    )
    exact = limit(Problem(*SMOOTH))
    assert of_run == runs[:1] and of_limit == pytest.approx([np.interp(0.65, exact.t, exact.loss)])
