"""The flags that describe one problem and its method. They follow from the keys."""

import argparse
from collections.abc import Collection, Mapping
from typing import Any

from stefan_sweep.engines.request import note_idle_scenario
from stefan_sweep.inputs.values import Key, read_keys
from stefan_sweep.model.problem import PROBLEM_KEYS, Problem

GAMMA = "--density gamma:shape=1.5,scale=0.5"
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
) -> None:
    """Add `--density`, and a flag for each of the problem's keys. No help shows the `unlisted`."""
    parser.add_argument(
        "--density",
        required=True,
        help="Such as gamma:shape=1.5,scale=0.5, monomial:a=2, uniform:high=2 or table:path=FILE.",
    )
    add_flags(parser, keys, unlisted)


def add_flags(
    parser: argparse.ArgumentParser, keys: Mapping[str, Key], unlisted: Collection[str] = ()
) -> None:
    """Add a flag for each key. Its text is checked later, by `given_keys`."""
    for name, key in keys.items():
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            required=key.required,
            help=argparse.SUPPRESS if name in unlisted else key.help.replace("%", "%%"),
            metavar=_LISTS.get(name, "T1,T2,...") if key.takes_list else None,
        )


def given_problem(options: argparse.Namespace) -> Problem:
    note_idle_scenario(given := given_keys(options, PROBLEM_KEYS))
    return Problem(options.density, **given)


def given_keys(options: argparse.Namespace, keys: Mapping[str, Key]) -> dict[str, Any]:
    """The checked values of those of the keys whose flags were given."""
    texts = {name: text for name in keys if (text := getattr(options, name)) is not None}
    return read_keys({k: t.split(",") if keys[k].takes_list else t for k, t in texts.items()}, keys)
