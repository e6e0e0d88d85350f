"""Cells that differ only in seed and scenario are as they would be if each were built in full."""

import pickle
from pathlib import Path

import pytest

from stefan_sweep.study.cell import Cell, digest, identity
from stefan_sweep.study.config import read_config
from stefan_sweep.study.tasks import make_tasks
from tests.reference import GAMMA

STUDY = {
    "density": GAMMA,
    "alpha": 0.8,
    "horizon": 1,
    "correlation": [0, 0.5],
    "engine": ["particles", "grid"],
    "n": [4, 8],
    "reference": 64,
}


def study_of(**keys):
    return read_config({"studies": {"s": STUDY | keys}}, Path()).studies["s"]


@pytest.mark.parametrize("scenarios", [[0, 1, 7], [1, 2]])  # the default, 1, is in no id
def test_each_is_the_cell_of_a_study_with_just_its_seed_and_scenario(scenarios):
    def facts(cell):
        return cell.name, cell.id, cell.simulation, cell.cost, cell.held_values

    whole = study_of(scenario=scenarios, seed=[1, 12]).cell_arrays
    draws = [(scenario, seed) for scenario in scenarios for seed in (1, 12)]
    for place, (scenario, seed) in enumerate(draws):
        for key, alone in study_of(scenario=[scenario], seed=[seed]).cell_arrays.items():
            cells = pickle.loads(pickle.dumps(whole[key].flat[place :: len(draws)]))
            assert list(map(facts, cells)) == list(map(facts, alone.flat))
            assert all(cell.id == digest(identity(cell.simulation)) for cell in cells)
            assert {cell.simulation.problem.front.scenario for cell in cells} == {scenario}


def test_they_make_the_same_tasks():
    def described(cells):
        tasks = make_tasks(cells, None)
        return [([cell.id for cell in task.cells], task.seconds, task.memory) for task in tasks]

    cells = list(study_of(scenario=[1, 2], seed=[1, 2, 3]).cells.values())
    in_full = [Cell(c.simulation, c.name, estimates_noise=c.estimates_noise) for c in cells]
    assert described(cells) == described(in_full)
    assert max(len(ids) for ids, *_ in described(cells)) == 3, "some meshes are nested"
