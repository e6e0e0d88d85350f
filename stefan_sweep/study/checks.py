"""Keys of a study that are each fine, but do not fit together."""

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines import LIMIT, STEADY, ResultKind
from stefan_sweep.engines.abilities import NOT_WITH_REPEATS
from stefan_sweep.engines.request import (
    ENGINE,
    METHOD_KEYS,
    check_risks,
    note_doubtful_repeats,
    note_idle_scenario,
    usable_resources,
)
from stefan_sweep.model.physics import PHYSICS
from stefan_sweep.model.problem import PROBLEM_KEYS
from stefan_sweep.precision.request import ESTIMATE_KEYS, not_with_precision
from stefan_sweep.study.keys import STUDY_KEYS
from stefan_sweep.study.references import GRID_REFERENCE, LIMIT_REFERENCE
from stefan_sweep.study.study import Study

# Each takes 10 to 50 bytes of disk, in the cells and again in the dataset.
_MOST_REPEATS_IN_STUDY = 2 * 10**9
_WITH_PRECISION = {"title", "density", "cases", "sample", *PHYSICS, *PROBLEM_KEYS, *ESTIMATE_KEYS}
_WITH_PRECISION -= {"scenario"}


def check_study(study: Study) -> None:
    """Refuse a study whose keys contradict each other, or any of whose cells cannot be run."""
    values = study.values
    if study.searched:
        _check_search(study)
    if study.has_indices and (study.searched or study.is_steady):
        raise InputError(
            "sample.indices are of the final loss, and a search gives none. Leave them out."
        )
    if study.is_estimate:
        _check_estimate(study)
    elif "budget" in values:
        raise InputError("budget limits the work for a precision. Add precision, or leave it out.")
    if study.repeats:
        _check_repeats(study)
    check_risks(values, study.has_sample or study.is_estimate)
    if "tranches" in values and study.all_values("tolerance"):
        raise InputError("tranches need runs that share their mesh. Give n in place of tolerance.")
    if not study.has_scheme:
        _check_limits(study)
    _check_references(study)
    resources = {key: value for key, value in values.items() if key in ("workers", "chunk_size")}
    usable_resources(study.all_values("engine") or [ENGINE.default], resources, bool(study.repeats))
    if study.repeats or study.is_estimate:
        note_doubtful_repeats(cell.simulation for cell in study.runs)
    study.cells  # noqa: B018 (building the cells checks each point)
    if "printed" in values and not any(study.is_the_papers()):
        raise InputError("printed has rates for the paper's equation only. Leave it out.")
    if values.get("bound"):
        _check_bound(study)
    note_idle_scenario(study.all_values("scenario"), study.has_common_noise)


def _check_search(study: Study) -> None:
    key = study.searched
    search = f"{key} = {'threshold' if study.search else 'critical'}"
    if study.is_critical and study.search:
        raise InputError(f"alpha = critical and {search} each ask for a search. Keep one.")
    if key in study.case_keys:
        raise InputError(f"{search} is searched for, and the cases give {key}. Keep one.")
    if study.is_estimate:
        raise InputError(f"precision needs a loss, and {search} gives none. Leave it out.")
    if any(engine.gives is not ResultKind.LIMIT_CURVE for engine in study.engines):
        raise InputError(f"{search} is the physical solution's. Leave out engine.")
    if "field" in study.values:
        raise InputError(f"field needs one solution, and {search} gives none. Leave it out.")
    if study.levels:
        raise InputError(f"levels need a loss, and {search} gives none. Leave them out.")


def _check_estimate(study: Study) -> None:
    for key in (key for key in STUDY_KEYS if key not in _WITH_PRECISION):
        if key in study.values or key in study.case_keys:
            raise not_with_precision(key)


def _check_repeats(study: Study) -> None:
    if study.all_values("scenario"):  # even the default one, which a problem cannot tell from none
        raise InputError(f"scenario does not go with repeats{NOT_WITH_REPEATS['scenario']}")
    for reference in (each for each in study.values.get("reference", ()) if not each.is_fine_mesh):
        raise InputError(
            f"reference = {reference} does not go with repeats, which keep no curve for each to "
            "measure. Give a finer n, to see the statistics on that mesh too."
        )
    curves = len(study.groups.names) + 1 if study.groups else 1
    if (total := curves * study.size * study.repeats) > _MOST_REPEATS_IN_STUDY:
        points = f"{study.size:,} points{' for each group' * (curves > 1)}"
        raise InputError(
            f"repeats = {study.repeats:,} at {points} make {total:,}, and a study keeps at most "
            f"{_MOST_REPEATS_IN_STUDY:,}. Lower repeats, or shorten the lists."
        )


def _check_limits(study: Study) -> None:
    engine = STEADY if STEADY in study.all_values("engine") else LIMIT
    if engine == STEADY and not study.is_steady:
        raise InputError("engine = steady gives no loss, and needs a study of its own. Add one.")
    if len(study.engines) > 1:
        raise InputError(
            "engine = limit has no mesh, and cannot share a study with other engines. "
            "To compare them with it, use reference: limit."
        )
    for key in ("reference", "scenario", *["levels"] * study.is_steady):
        if study.all_values(key):
            raise InputError(f"{key} does not apply to the engine {engine}. Leave it out.")


def _check_references(study: Study) -> None:
    largest = max([0, *study.axes.get("n", study.all_values("n"))])
    for n in study.fine_meshes:
        if study.all_values("tolerance"):
            raise InputError(
                f"reference = {n} may be no finer than an adaptive mesh. Use reference: limit."
            )
        if n <= largest:
            raise InputError(
                f"reference = {n} is no finer than the largest n, {largest}. "
                f"Raise it, to {8 * largest} say, or use reference: limit."
            )
    if GRID_REFERENCE in study.references and not study.noisy:
        raise InputError(
            "reference = grid measures noise, and the grid engine has none. "
            "Use reference: limit, or the engine particles or binomial."
        )
    for key in ("fit_from", "printed", "beside"):
        if key in study.values and not study.references:
            remedy = "Repeats have none, so leave it out" if study.repeats else "Add a reference"
            raise InputError(f"{key} needs errors to work on. {remedy}.")
    for key in ("fit_from", "printed", "beside", "bound"):
        if study.values.get(key) and not study.mesh and set(study.case_keys) & METHOD_KEYS.keys():
            raise InputError(f"{key} needs n as an axis of the study. Take n out of the cases.")
    fit_from = study.values.get("fit_from", 0)
    if fit_from and "n" in study.axes and sum(n >= fit_from for n in study.axes["n"]) < 2:
        raise InputError(f"fit_from = {fit_from} leaves fewer than two meshes. Lower it.")


def _check_bound(study: Study) -> None:
    from stefan_sweep.analysis.bound import theorem_bound

    if LIMIT_REFERENCE not in study.references:
        raise InputError("bound is on the error against the limit. Add reference: limit.")
    for key in ("grading", "times", "tolerance", "restart"):
        if study.all_values(key):
            raise InputError(f"bound holds for uniform meshes from t = 0. Leave out {key}.")
    for problem in study.problems:
        theorem_bound(problem, study.axes["n"][0])
