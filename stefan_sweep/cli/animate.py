"""`stefan-sweep animate`: a GIF of one run."""

import argparse
import sys
from dataclasses import replace
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.cli.arguments import add_command
from stefan_sweep.cli.model_flags import GAMMA, add_flags, add_problem, given_keys, given_problem
from stefan_sweep.dispatch.single import run_single
from stefan_sweep.engines import ENGINES, GRID
from stefan_sweep.engines.request import METHOD_KEYS, build_simulation
from stefan_sweep.inputs.values import Key, shown, user_path, whole
from stefan_sweep.model.network import NETWORK_KEYS
from stefan_sweep.store.disk import write_whole

_TOLERANCE, _STEPS = 5e-4, 2000
_DEFAULTS = {"engine": GRID, "scheme": "bridge"}
_METHOD = {
    name: replace(key, default=_DEFAULTS.get(name, key.default))
    for name, key in METHOD_KEYS.items()
    if name != "field"
}
_FRAMES = {"frames": Key(whole(2, 1000), "The most frames.", default=60)}


def add_commands(commands: Any) -> None:
    example = f"{GAMMA} --alpha 1.5 --horizon 0.008 --output jump.gif"
    parser = add_command(commands, "animate", animate, example)
    add_problem(parser, unlisted=NETWORK_KEYS)
    add_flags(parser, _METHOD | _FRAMES)
    parser.add_argument(
        "-o", "--output", metavar="FILE", type=user_path, default="front.gif", help="the GIF"
    )


def animate(options: argparse.Namespace) -> None:
    """Write a GIF of the temperature and the front, by default to front.gif.

    It slows down where the loss rises fast. Unless a mesh is given, the grid chooses its own steps.
    """
    from stefan_sweep.report.animation import film, plan_field

    if (path := options.output).suffix.lower() != ".gif" or path.is_dir():
        raise InputError(f"--output = {shown(path)} is no film's name. End it in .gif.")
    problem, method = given_problem(options), _DEFAULTS | given_keys(options, _METHOD)
    for key in filter(problem.stated.__contains__, NETWORK_KEYS):
        raise InputError(
            f"{key} leaves no single front to film. Leave it out, or use simulate with --field."
        )
    frames = given_keys(options, _FRAMES).get("frames", _FRAMES["frames"].default)
    if method.keys().isdisjoint(["n", "times", "tolerance"]):
        is_adaptive = "tolerance" in ENGINES[method["engine"]].keys and "grading" not in method
        method |= {"tolerance": _TOLERANCE} if is_adaptive else {"n": _STEPS}
    first = build_simulation(problem, method)
    field = plan_field(solution := run_single(first), frames)
    if method.pop("tolerance", None):  # frames would move an adaptive mesh, and the jump with it
        method["times"] = tuple(solution.t.tolist())
    filmed = build_simulation(problem, method | {"field": field})
    write_whole(path, film(run_single(filmed)))
    print(f"Wrote {path}", file=sys.stderr)
