"""The commands, from their parsers."""

import argparse

from manual.reference.markdown import code, document, names, prose, table
from stefan_sweep.cli import add_commands
from stefan_sweep.cli.parser import CommandParser

Row = tuple[str, str]
# From so many on, the flags that a command shares with an earlier one are only named.
_MANY = 4


def page() -> str:
    parsers = add_commands(argparse.ArgumentParser(prog="stefan-sweep"))
    summaries = (
        [f"[`{name}`](#{name})", prose((parser.description or "").partition("\n")[0])]
        for name, parser in parsers.items()
    )
    blocks = [
        "# Commands",
        "Data goes to standard output, and notices to standard error. A failure has a status "
        "other than 0.\n`stefan-sweep COMMAND --help` prints what is below, and "
        "`stefan-sweep --version` the release.",
        table(["Command", "What it does"], summaries),
    ]
    earlier: dict[str, dict[Row, str]] = {}
    for name, parser in parsers.items():
        rows = {_row(action): _name(action) for action in _arguments(parser)}
        example = (parser.epilog or "").removeprefix("example:").strip()
        blocks += [
            f"## {name}",
            code(_usage(parser), "text"),
            *map(prose, (parser.description or "").split("\n\n")),
            *_table(rows, earlier),
            "<!-- not run: it may need files of yours -->\n" + code(example, "sh"),
        ]
        earlier[name] = rows
    return document(*blocks)


def _arguments(parser: CommandParser) -> list[argparse.Action]:
    return [
        each for each in parser.arguments if each.dest != "help" and each.help != argparse.SUPPRESS
    ]


def _table(rows: dict[Row, str], earlier: dict[str, dict[Row, str]]) -> list[str]:
    for command, theirs in earlier.items():
        if len(shared := [name for row, name in rows.items() if row in theirs]) >= _MANY:
            own = table(["Argument", "Meaning"], (row for row in rows if row not in theirs))
            return [f"As for [`{command}`](#{command}): {names(shared)}.", own]
    return [table(["Argument", "Meaning"], rows)]


def _usage(parser: CommandParser) -> str:
    words, arguments = [parser.prog], _arguments(parser)
    for action in arguments:
        if action.option_strings:
            words += [_form(action)] * action.required
        else:
            form = {"?": "[{}]", "*": "[{} ...]", "+": "{} ..."}.get(str(action.nargs), "{}")
            words.append(form.format(_name(action)))
    has_more = any(each.option_strings and not each.required for each in arguments)
    return " ".join(words + ["[flags]"] * has_more)


def _name(action: argparse.Action) -> str:
    return ", ".join(action.option_strings) or str(action.metavar or action.dest)


def _form(action: argparse.Action) -> str:
    if not action.option_strings or action.nargs == 0:
        return _name(action)
    value = action.metavar or "|".join(action.choices or ()) or action.dest.upper()
    value = {"?": f"[{value}]", argparse.REMAINDER: "..."}.get(str(action.nargs), value)
    return f"{_name(action)} {value}"


def _row(action: argparse.Action) -> Row:
    return f"`{_form(action)}`", prose((action.help or "").replace("%%", "%"))
