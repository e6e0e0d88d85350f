from pathlib import Path

import jsonschema
import pytest

from stefan_sweep.basics.errors import InputError
from stefan_sweep.model.densities import (
    describe_density,
    make_density,
)
from stefan_sweep.study.density_axes import DENSITIES, Densities

MIXTURE = {
    "kind": "mixture",
    "components": [
        {"kind": "gamma", "shape": ["2", "3"], "scale": "1e-1"},
        {"kind": "uniform", "high": 2, "weight": [0.5, 0.6]},
    ],
}


@pytest.mark.parametrize(
    "path", ["a,b.csv", "C:\\my data\\f.csv", "a+b.csv", "1+2.csv", "o'neill.csv", "[1].csv", "a=b"]
)
def test_a_path_keeps_its_punctuation(path):
    described = describe_density(f"table:path={path},normalise=true")
    assert described == {"kind": "table", "path": path, "normalise": "true"}


def test_quotes_protect_any_path():
    assert describe_density("table:path='a,b=1+2*c.csv'")["path"] == "a,b=1+2*c.csv"


def test_a_plus_joins_components_but_not_an_exponent():
    assert describe_density("4e+0 * uniform:high=1e+2 + .6*exponential: mean=1")["components"] == [
        {"kind": "uniform", "weight": "4e+0", "high": "1e+2"},
        {"kind": "exponential", "weight": ".6", "mean": "1"},
    ]


@pytest.mark.parametrize(
    "text, message",
    [
        ("gamma:1.5,0.5", "has 1.5 where key=value belongs"),
        ("gamma:shape=1,5,scale=2", "has 5 where .*decimal points"),
        ("gamma:shape=1,shape=2", "density.shape is given twice"),
    ],
)
def test_a_malformed_text_form_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        describe_density(text)


def shared(description):
    densities = Densities(Path())
    densities.share(describe_density(description), {})
    return densities


def density_parameters(description):
    return shared(description).settings


def test_lists_are_axes_and_the_other_numbers_are_scalars():
    assert density_parameters("monomial:a=[1, 2],c=0.1") == {"a": (1, 2), "c": 0.1}
    axes = {"shape_1": (2, 3), "weight_2": (0.5, 0.6)}
    assert density_parameters(MIXTURE) == axes | {"scale_1": 0.1, "high_2": 2}
    assert density_parameters("table:path=absent.csv,column=2") == {}


def test_an_axis_never_takes_the_name_of_a_study_key():
    description = {"kind": "irwinhall", "n": [2, 3]}
    assert density_parameters(description) == {"density_n": (2, 3)}
    assert shared(description).at({"alpha": 1, "n": 100, "density_n": 3}).shapes == (3,)


def test_a_point_picks_one_density_and_leaves_the_description_alone():
    densities = shared(MIXTURE)
    picked = densities.at(densities.settings | {"shape_1": 3, "weight_2": 0.6, "alpha": 1})
    typed = "0.4*gamma:shape=3,scale=0.1+0.6*uniform:high=2"
    assert picked == make_density(typed, 1)
    assert MIXTURE["components"][1]["weight"] == [0.5, 0.6]


@pytest.mark.parametrize(
    "values, message", [([], "is empty"), ([1, "1.0"], "more than once"), ([1, -1], "too small")]
)
def test_a_wrong_axis_is_refused(values, message):
    with pytest.raises(InputError, match=f"^density.a .*{message}"):
        density_parameters({"kind": "monomial", "a": values})


@pytest.mark.parametrize(
    "description, valid",
    [
        ("gamma:shape=2,scale=1", True),
        (MIXTURE, True),
        ({"kind": "lognorm", "s": [0.5, 1]}, True),
        ({"kind": "samples", "path": "f.csv", "column": 2}, True),
        ({"kind": "monomial", "a": 1, "b": 1}, False),
        ({"kind": "monomial", "a": []}, False),
        ({"kind": "mixture", "components": [{"kind": "gamma", "shape": 1}]}, False),
    ],
)
def test_the_schema_tells_right_descriptions_from_wrong_ones(description, valid):
    assert jsonschema.Draft202012Validator(DENSITIES.schema).is_valid(description) == valid
