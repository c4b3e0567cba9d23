"""Every command, with the help that it prints."""

from collections import Counter
from importlib import import_module
from typing import Any

import typer

from bahw.cli.main import COMMANDS
from tools.reference.markdown import table

_INTRODUCTION = """# Commands

The exit status is 0 when done, 1 when a sound run failed (no link, no board) and 2 for bad input.
Ctrl-C is the normal end of a daemon, and gives 130 in any other command. Progress always goes to
standard error. With `--json`, standard output is one JSON document."""

_SHARED_BY = 3  # commands, for an option to be explained only once


def page() -> str:
    programs = {f"bahw {name}": name for name in COMMANDS} | {"bahw-bs": "bs", "bahw-ue": "ue"}
    commands = {title: _command(name) for title, name in programs.items()}
    uses = Counter(_row(each) for command in commands.values() for each in command.params)
    shared = [row for row, count in uses.items() if count >= _SHARED_BY]
    parts = [_INTRODUCTION, "## Shared options", table(["Option", "Meaning"], shared)]
    for title, command in commands.items():
        rows = [_row(each) for each in command.params if not getattr(each, "hidden", False)]
        parts += [f"## `{title}`", _description(command.help)]
        if names := [row[0].split()[0].rstrip("`") + "`" for row in rows if row in shared]:
            parts.append(f"Shared: {', '.join(names)}.")
        if own := [row for row in rows if row not in shared]:
            parts.append(table(["Option", "Meaning"], own))
    return "\n\n".join(parts)


def _description(help_text: str) -> str:
    """A paragraph that starts with a backspace is one that the help does not wrap."""
    paragraphs = help_text.strip().split("\n\n")
    return "\n\n".join(f"```sh{each[1:]}\n```" if each[0] == "\b" else each for each in paragraphs)


def _command(name: str) -> Any:
    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    app.command()(getattr(import_module(f"bahw.cli.{name}"), name))
    return typer.main.get_command(app)


def _row(parameter: Any) -> tuple[str, str]:
    meaning = parameter.help or ""
    if parameter.required:
        meaning += " Required."
    elif parameter.default not in (None, "") and parameter.default is not False:
        meaning += f" Default: {parameter.default}."
    if parameter.param_type_name == "argument":
        return f"`{parameter.metavar or parameter.name.upper()}`", meaning
    words = [*parameter.opts, *parameter.secondary_opts, parameter.metavar]
    return f"`{' '.join(filter(None, words))}`", meaning
