"""The options in a job's directives that set the same thing as a key of the `cluster` block.

A manager obeys the last of two such options, or refuses the pair. So where a flag is to overrule
the config, or the config a site's file, the weaker option is taken out.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from itertools import takewhile

# For each manager and key, how such an option begins. sbatch takes a long option's first letters
# for it, and the number of tasks bears on both the cores and the nodes.
_TASKS = r"-n|--ntasks[= ]"
_OPTIONS = {
    "slurm": {
        "walltime": r"-t|--time[= ]",
        "queue": r"-p|--part",
        "account": r"-A|--acco",
        "cores": rf"-c|--cpus-per-|--minc|--n?tasks-per-n|--tres-per\S*[= ]cpu[=:]\d+$|{_TASKS}",
        "memory": r"--mem[= ]|--mem-per-",
        "nodes": rf"-N|--nodes|{_TASKS}",
    },
    "pbs": {"walltime": r"-l ?walltime=[^,]+$", "queue": "-q", "account": "-A"},
    "lsf": {"walltime": r"-W ?\d", "queue": "-q", "account": "-P"},
    "sge": {"walltime": r"-l h_rt=[^,]+$", "queue": "-q ", "account": "-P "},
}
_WORD = re.compile(r"""(?:"[^"]*"|'[^']*'|\S)+""")


def _options_in(directive: str, manager: str) -> Iterator[str]:
    """Each option of a directive with its value, quoted as it was written."""
    if manager == "slurm":  # to sbatch, -Ot5 is -O -t5
        directive = re.sub(r"(?<!\S)(-[HOQsv]+)(?=[tpAcnN])", r"\1 -", directive)
    option: list[str] = []
    for word in takewhile(lambda word: word[0] != "#", _WORD.findall(directive)):
        if option and re.match(r"-\D", word):
            yield " ".join(option)
            option = []
        option.append(word)
    yield " ".join(option)


def options_by_key(directives: Iterable[str], manager: str = "slurm") -> dict[str, str]:
    """For each key that these directives set, the last option that does."""
    return {
        key: option
        for directive in directives
        for option in _options_in(directive, manager)
        for key, start in _OPTIONS[manager].items()
        if re.match(start, option)
    }


def without_keys(
    directives: Iterable[str], keys: Collection[str], manager: str = "slurm"
) -> tuple[str, ...]:
    """These directives, less the options that set any of `keys`."""

    def is_kept(option: str) -> bool:
        return options_by_key([option], manager).keys().isdisjoint(keys)

    kept = (" ".join(filter(is_kept, _options_in(each, manager))) for each in directives)
    return tuple(filter(None, kept))
