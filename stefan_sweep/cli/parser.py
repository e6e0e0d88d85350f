"""A command's parser, which reads its flags as strictly as a config's keys."""

import argparse
from collections import deque
from collections.abc import Sequence
from typing import Any

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.values import shown, suggestion


class CommandParser(argparse.ArgumentParser):
    """A parser that refuses what argparse would misread.

    Left alone, argparse takes -1e-4 for a flag, and lets a repeated flag win in silence.
    It also names a missing flag rather than the misspelt one, and stops reading a list of
    arguments at the first flag.
    """

    def __init__(self, **settings: Any) -> None:
        self.arguments: list[argparse.Action] = []
        super().__init__(**settings)

    def add_argument(self, *names: Any, **settings: Any) -> argparse.Action:
        action = super().add_argument(*names, **settings)
        self.arguments.append(action)
        return action

    @property
    def _flags(self) -> dict[str, argparse.Action]:
        return {flag: action for action in self.arguments for flag in action.option_strings}

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        return super().parse_known_args(self._arranged(args), namespace)

    def _arranged(self, given: Sequence[str]) -> list[str]:
        """Reorder the words for argparse: the arguments first, then each flag as `--flag=value`."""
        arguments: list[str] = []
        flags: list[str] = []
        values: dict[str, str] = {}
        words = deque(given)
        while words:
            name, joined, value = (word := words.popleft()).partition("=")
            action = self._flags.get(name)
            if word == "--" or (action and action.nargs == argparse.REMAINDER):
                return [*arguments, *flags, word, *words]
            if not word.startswith("-"):
                arguments.append(word)
            elif action is None:
                raise self._unknown(name, value if joined else next(iter(words), ""))
            elif action.nargs == 0:
                flags.append(word)
            else:
                value = value if joined else self._value(name, words)
                if name in values and action.default != []:  # such a flag collects its values
                    raise InputError(
                        f"{name} is given twice, as {shown(values[name])} and {shown(value)}. "
                        "Keep one."
                    )
                values[name] = value
                flags.append(f"{name}={value}")
        return arguments + flags

    def _value(self, flag: str, words: deque[str]) -> str:
        """Take a flag's value from the words that follow it."""
        action, value = self._flags[flag], words[0] if words else "--"
        if action.nargs == "?" and value not in (action.choices or ()):
            return str(action.const)
        if value.startswith("--") or value in self._flags:
            raise InputError(f"{flag} has no value. Add one: {action.help}")
        return words.popleft()

    def _unknown(self, flag: str, value: str) -> InputError:
        known = [name for name in self._flags if name.startswith("--")]
        given = f" (= {shown(value)})" if value and not value.startswith("--") else ""
        return InputError(
            f"{shown(flag)}{given} is not a known flag.{suggestion(flag, known)} "
            f"The flags here are: {', '.join(known)}."
        )
