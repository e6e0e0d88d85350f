"""The flags that describe one problem and its method. They follow from the keys."""

import argparse
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.engines.request import COMMON_NOISE_KEYS, note_idle_scenario
from stefan_sweep.inputs.values import Key, read_keys
from stefan_sweep.model.assets import CORRELATIONS, both_correlations
from stefan_sweep.model.groups import GROUP
from stefan_sweep.model.physics import PHYSICS, given_block
from stefan_sweep.model.problem import PROBLEM_KEYS, Problem

GAMMA = "--density gamma:shape=1.5,scale=0.5"
NOT_IN_LIMIT = (*COMMON_NOISE_KEYS, "noise_exposures")
# The problem's keys with none required, for a command that has stand-ins for some.
OPTIONAL_KEYS = {name: replace(key, required=False) for name, key in PROBLEM_KEYS.items()}
# How the help writes a list, unless it is one of times.
_LISTS = {
    "levels": "L1,L2,...",
    "replay": "K1,K2,...",
    "quantiles": "P1,P2,...",
    "tranches": "A,B,...",
}


def add_problem(
    parser: argparse.ArgumentParser,
    keys: Mapping[str, Key] = PROBLEM_KEYS,
    unlisted: Collection[str] = (),
    physics: Collection[str] = (),
) -> None:
    """Add `--density`, and a flag for each of the problem's keys. No help shows the `unlisted`.

    `physics` names the blocks of physical keys that may stand for those.
    """
    example = "Such as gamma:shape=1.5,scale=0.5, monomial:a=2, uniform:high=2 or table:path=FILE."
    parser.add_argument("--density", help=argparse.SUPPRESS if "density" in unlisted else example)
    if physics:
        keys = {**keys, "alpha": OPTIONAL_KEYS["alpha"]} | {k: PHYSICS[k].block for k in physics}
    add_flags(parser, keys, unlisted)


def add_flags(
    parser: argparse.ArgumentParser, keys: Mapping[str, Key], unlisted: Collection[str] = ()
) -> None:
    """Add a flag for each key. Its text is checked later, by `given_keys`."""
    for name, key in keys.items():
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            required=key.required and name not in unlisted,
            help=argparse.SUPPRESS if name in unlisted else key.help.replace("%", "%%"),
            metavar=_LISTS.get(name, "T1,T2,...") if key.takes_list else None,
        )


def given_problem(options: argparse.Namespace, **stand_ins: Any) -> Problem:
    """The problem that the flags give. `stand_ins` take the place of flags that are left out."""
    density = {} if options.density is None else {"density": options.density}
    given = density | given_keys(options, OPTIONAL_KEYS)
    if given.keys() >= {*CORRELATIONS}:
        raise both_correlations()
    if kind := given_block({k for k in PHYSICS if getattr(options, k, None) is not None}):
        free = {key: value for key, value in stand_ins.items() if key in kind.free_keys}
        problem = Problem.in_terms_of(kind.read(getattr(options, kind.kind)), **free | given)
    else:
        problem = Problem(**stand_ins | given)
    note_idle_scenario([problem.scenario], problem.has_common_noise)
    return problem


def check_columns(names: Collection[str], problem: Problem) -> None:
    """Refuse a column that this problem's results do not have."""
    lacking = {
        "common_noise": (not problem.has_common_noise, "there is none. Add --correlation"),
        "firing_rate": (not problem.spikes, "nobody spikes. Add --reset"),
        "front": (not problem.has_front, "with a leak or a reset there is none. Leave it out"),
        GROUP: (not problem.groups, "there are no groups. Add --groups"),
    }
    for name, (lacks, why) in lacking.items():
        if lacks and name in names:
            raise InputError(f"--columns has {name}, and {why}.")


def given_keys(options: argparse.Namespace, keys: Mapping[str, Key]) -> dict[str, Any]:
    """The checked values of those of the keys whose flags were given."""
    texts = {name: text for name in keys if (text := getattr(options, name)) is not None}
    return read_keys({k: t.split(",") if keys[k].takes_list else t for k, t in texts.items()}, keys)
