"""`bahw init`"""

from typing import Annotated

import typer

from bahw.errors import InputError


def init(
    name: Annotated[
        str, typer.Argument(help="A ready scenario, such as default, bench, planar or phaser.")
    ] = "default",
) -> None:
    """Print a commented scenario, to save and edit."""
    from bahw.config.loading import ready_scenarios
    from bahw.files.text import read_text

    ready = ready_scenarios()
    if name not in ready:
        raise InputError(f"no ready scenario is called {name!r}; choose from {', '.join(ready)}")
    print(read_text(ready[name]), end="")
