"""Writes the commands' own help into docs/reference/commands.md: `make reference`."""

import inspect
import re

from tests.docs.pages import ROOT
from tests.release.commands import arguments, commands, flags, options, usage

PAGE = ROOT / "docs/reference/commands.md"

_MARK = "<!-- `make reference` writes the rest from the commands' help. -->"
_DEFAULT = re.compile(r"\s*\[default: (.*)\]")


def page():
    """The page's own introduction, and then what the command line says of itself."""
    every = commands()
    kafka = {_row(each) for each in options(every["check"]) if "--json" not in each.opts}
    overview = [
        f"| [`{name}`](#{name.replace(' ', '-')}) | {_paragraphs(command)[0]} |"
        for name, command in every.items()
    ]
    parts = [
        PAGE.read_text().partition(_MARK)[0] + _MARK,
        "\n".join(["| Command | Does |", "|---|---|", *overview]),
        "## Kafka options",
        _table(sorted(kafka)),
        *(_section(name, command, kafka) for name, command in every.items()),
    ]
    return "\n\n".join(parts) + "\n"


def _section(name, command, kafka):
    required = [f"{each.opts[0]} {each.metavar}" for each in options(command) if each.required]
    line = " ".join(["stream-igmm", name, *map(usage, arguments(command)), *required])
    rows = [_row(each) for each in (*arguments(command), *options(command))]
    text = " ".join(_paragraphs(command))
    if kafka <= set(rows):
        rows = [row for row in rows if row not in kafka]
        text += " It takes the [Kafka options](#kafka-options)."
    return "\n\n".join([f"## {name}", f"`{line}`", text, _table(rows)])


def _paragraphs(command):
    return [" ".join(each.split()) for each in inspect.cleandoc(command.help).split("\n\n")]


def _row(parameter):
    if parameter.param_type_name == "argument":
        name = f"`{usage(parameter)}`"
    else:
        value = f" {parameter.metavar}" if parameter.metavar else ""
        name = ", ".join(f"`{flag}{value}`" for flag in flags(parameter))
    meaning = parameter.help or ""
    if described := _DEFAULT.search(meaning):
        default, meaning = described[1], _DEFAULT.sub("", meaning)
    elif parameter.required or parameter.default is None or parameter.default is False:
        default = ""
    else:
        default = "on" if parameter.default is True else str(parameter.default)
    return f"| {name} | {default} | {meaning} |".replace("|  |", "| |")


def _table(rows):
    return "\n".join(["| | Default | Meaning |", "|---|---|---|", *rows])


if __name__ == "__main__":
    PAGE.write_text(page())
