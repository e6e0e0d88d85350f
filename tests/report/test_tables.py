import shutil
import subprocess

import numpy as np
import pytest

from stefan_sweep.report import wording
from stefan_sweep.report.tables import TABLES, table_files
from stefan_sweep.report.tables.model import MOST_ROWS
from stefan_sweep.report.view import StudyView
from tests.report.studies import AWKWARD_TITLE, beside, view, widened

pytestmark = pytest.mark.filterwarnings("error")


def column(table, head, group=""):
    [found] = [c for c in table.columns if c.head == head and ", ".join(c.group) == group]
    return found.cells


def numbers(cells):
    return [float(cell.rstrip("†‡").replace("−", "-")) for cell in cells]


def files_of(table, dataset, others):
    return table_files(table, StudyView(dataset, others))


def test_rates_stand_beside_the_printed_the_conjectured_and_the_noise_free(datasets):
    sup, m1 = TABLES["rates"](view(datasets, "monomials"))
    ours = datasets["monomials"].sel(metric="sup", reference="160")
    free = datasets["free"]["rate"].sel(metric="sup", reference="limit")
    group = "N = 10⁷, against n = 160"
    assert [row[:2] for row in sup.rows] == [("1", "0.5"), ("1", "1"), ("2", "0.5"), ("2", "1")]
    assert column(sup, "printed", "the paper") == ["0.259", "0.261", "0.175", "0.180"]
    assert column(sup, "conjectured", "the paper") == ["0.250", "0.250", "0.167", "0.167"]
    assert numbers(column(sup, "rate", group)) == pytest.approx(ours.rate.values.ravel(), abs=5e-4)
    low, high = ours.rate_low.values[0, 0], ours.rate_high.values[0, 0]
    assert column(sup, "95% interval", group)[0] == f"[{low:.3f}, {high:.3f}]"
    # The other study lists a in another order, and has only α = 1.
    expected = ["–", f"{free.sel(a=1).item():.3f}", "–", f"{free.sel(a=2).item():.3f}"]
    assert column(sup, "rate", "free, no noise, against the limit") == expected
    assert "printed" not in [one.head for one in m1.columns]


def test_a_study_of_another_problem_lends_no_rate(datasets):
    other = datasets["free"].assign_coords(horizon=1.0)
    text = files_of("rates", datasets["monomials"], {"free": other})["md"]
    assert "no noise" not in text
    assert "The study free has no rate for these parameters." in text


def test_an_adaptive_study_is_shown_only_beside_its_own_scheme(datasets):
    _, m1 = TABLES["rates"](view(datasets, "jump"))
    plain, bridge = column(m1, "rate", "adaptive, no noise, against the limit")
    assert plain != "–" and bridge == "–"


def test_just_the_unreliable_rates_are_flagged_and_explained(datasets):
    dataset = datasets["monomials"].copy(deep=True)
    for name in ("rate_unreliable", *wording.UNRELIABLE_FLAGS):
        dataset[name][:] = False
    assert "†" not in files_of("rates", dataset, {})["md"]
    for name in ("rate_unreliable", "rate_in_noise"):
        dataset[name].loc[{"a": 2, "alpha": 0.5, "metric": "sup"}] = True
    sup, _ = TABLES["rates"](StudyView(dataset))
    assert ["†" in cell for cell in column(sup, "rate", "against the limit")] == [0, 0, 1, 0]
    assert f"† Unreliable: {wording.UNRELIABLE_FLAGS['rate_in_noise']}." in sup.notes


def test_a_sup_rate_across_a_jump_is_flagged_and_the_m1_rate_is_not(datasets):
    sup, m1 = TABLES["rates"](view(datasets, "adaptive"))
    assert "‡" in sup.rows[0][0] and "‡" not in m1.rows[0][0]


@pytest.mark.parametrize("table", ["rates", "particle_rates"])
def test_one_seed_is_said_to_give_no_interval(datasets, table):
    text = files_of(table, datasets["noise"], {})["md"]
    assert "One seed gives no interval" in text and "95%" not in text


def test_errors_are_means_over_the_seeds_from_coarse_to_fine(datasets):
    table = TABLES["errors"](view(datasets, "monomials"))[0]
    errors = datasets["monomials"]["error"].sel(metric="sup", reference="160", n=10)
    assert [one.head for one in table.columns] == ["a", "α", "n = 10", "n = 20", "n = 40"]
    means = errors.mean("seed").values.ravel()
    assert numbers(column(table, "n = 10", "")) == pytest.approx(means, rel=5e-3)


def test_the_final_loss_is_taken_at_each_runs_own_horizon(datasets):
    [table] = TABLES["loss"](view(datasets, "curves"))
    finals = datasets["curves"]["loss"].max("t").values.ravel()
    assert numbers(column(table, "final loss", "n = 1")) == pytest.approx(finals, abs=1e-6)


def test_the_loss_table_gives_the_limits_jump(datasets):
    [table] = TABLES["loss"](view(datasets, "jump"))
    assert column(table, "rise of the loss in each jump", "the limit")[0].endswith(
        "at t = 0.002270"
    )


def test_the_noise_constant_is_taken_at_the_largest_population(datasets):
    [table] = TABLES["particle_rates"](view(datasets, "noise"))
    errors = datasets["noise"]["error"].sel(particles=10**9, metric="sup", reference="grid")
    expected = errors.values.ravel() * 10**4.5
    assert numbers(column(table, "error·√N", "sup norm")) == pytest.approx(expected, rel=5e-3)


def test_the_bound_table_says_why_a_bound_tells_nothing(datasets):
    dataset = datasets["monomials"].copy(deep=True)
    first = {"a": 1, "alpha": 0.5}
    dataset["bound"].loc[{**first, "n": 20}] = np.inf
    dataset["bound_window"].loc[{**first, "n": 10}] = 0.9e-5
    dataset["bound_vacuous"].loc[{**first, "n": 40}] = False
    [table] = TABLES["bound"](StudyView(dataset))
    assert column(table, "verdict")[:3] == ["outside", "infinite", "holds"]
    assert "vacuous" in column(table, "verdict") and column(table, "bound")[1] == "∞"
    assert any("second term" in note for note in table.notes)


def test_a_huge_table_is_cut_short_and_points_to_the_csv(datasets):
    sup, _ = TABLES["rates"](StudyView(widened(datasets["monomials"], 600)))
    assert len(sup.rows) == MOST_ROWS
    assert "1,200 rows" in sup.notes[-1] and "rates.csv" in sup.notes[-1]


def test_a_title_stays_text_in_markdown(datasets):
    dataset = datasets["curves"].assign_attrs(title="<b>*a*</b>\n# [b](c) `d` _e_ f_g $h$ |")
    heading = files_of("loss", dataset, {})["md"].splitlines()[0]
    assert heading == r"# &lt;b&gt;\*a\*&lt;/b&gt; \# [b]\(c) \`d\` \_e\_ f_g \$h\$ \|"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_every_table_compiles_and_fits_the_page_whatever_its_title(datasets, tmp_path):
    alphabets = "".join(
        map(chr, [*range(0x20, 0x180), *range(0x391, 0x3CA), *range(0x2070, 0x208A)])
    )
    titles = [" ".join(alphabets[k : k + 100]) for k in range(0, len(alphabets), 100)]
    texts = [
        files_of(table, dataset.assign_attrs(title=AWKWARD_TITLE), beside(datasets, name))
        for name, dataset in datasets.items()
        for table in view(datasets, name).listed("tables")
    ]
    texts += [files_of("loss", datasets["curves"].assign_attrs(title=t), {}) for t in titles]
    texts.append(
        files_of("rates", widened(datasets["monomials"], 40), beside(datasets, "monomials"))
    )
    many_meshes = datasets["free"].isel(n=[0] * 20).assign_coords(n=np.arange(1000, 1020))
    texts.append(files_of("errors", many_meshes, {}))
    body = "\\clearpage\n".join(text["tex"] for text in texts)
    document = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}"
    (tmp_path / "tables.tex").write_text(document + r"\end{document}", encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "tables.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stdout[-2000:]
    assert "Float too large" not in run.stdout
    too_wide = [line for line in run.stdout.splitlines() if line.startswith(r"Overfull \hbox")]
    assert all(float(line.split("(")[1].split("pt")[0]) < 30 for line in too_wide), too_wide


@pytest.mark.parametrize(
    ("value", "chosen", "measured"),
    [
        (1e-4, "10⁻⁴", "1.00×10⁻⁴"),
        (2.5e7, "2.5×10⁷", "2.50×10⁷"),
        (0.1 + 0.2, "0.3", "0.300"),
        (-120.0, "−120", "−120"),
        (0.0, "0", "0"),
    ],
)
def test_numbers_are_typeset(value, chosen, measured):
    assert (wording.exact(value), wording.significant(value)) == (chosen, measured)
