"""The three programs, and the one place where errors become messages and exit statuses."""

import atexit
import gc
import io
import logging
import os
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from bahw import __version__
from bahw.cli.options import keeping_json_clean
from bahw.cli.stopping import stop_on_request
from bahw.errors import BahwError, RunError

# Each is the function of that name in the module of that name.
COMMANDS = (
    "demo",
    "air",
    "init",
    "check",
    "keys",
    "simulate",
    "reproduce",
    "advise",
    "dataset",
    "codebook",
    "estimate",
    "calibrate",
    "doctor",
    "survey",
    "patterns",
    "compare",
    "replay",
    "export",
    "report",
    "dashboard",
)


def bahw() -> None:
    """Beam alignment on SDR phased-array testbeds. Start with `bahw demo`."""
    app = _application(bahw.__doc__)
    app.callback()(_options)
    chosen = [name for name in sys.argv[1:2] if name in COMMANDS]
    for name in chosen or COMMANDS:
        app.command(name)(_command(name))
    _run(app, "bahw")


def bahw_bs() -> None:
    _run_daemon("bs")


def bahw_ue() -> None:
    _run_daemon("ue")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bahw {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def _run_daemon(name: str) -> None:
    app = _application(None)
    app.command()(_command(name))
    _run(app, f"bahw-{name}")


def _command(name: str) -> Callable[..., None]:
    command: Callable[..., None] = getattr(import_module(f"bahw.cli.{name}"), name)
    return keeping_json_clean(command)


def _application(summary: str | None) -> typer.Typer:
    return typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )


def _run(app: typer.Typer, program: str) -> None:
    # The matrices are small, and several daemons share the host: BLAS threads only contend.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    atexit.register(gc.freeze)  # a last sweep through numba and scipy would delay the exit
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    _log_progress()
    stop_on_request()
    try:
        try:
            app(prog_name=program)
        finally:
            sys.stdout.flush()
    except BahwError as error:
        _fail(program, error)
    except MemoryError:
        _fail(program, RunError("out of memory; ask for less, or use a larger host"))
    except OSError as error:  # such as a full disk behind standard output
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            sys.exit(1)
        _fail(program, RunError(f"the system refused: {error}; mend that and run it again"))


def _log_progress() -> None:
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    for package in ("bahw", "sim_backend"):
        logging.getLogger(package).setLevel(logging.INFO)
    if muted := os.environ.pop("BAHW_MUTE_LOGGER", None):  # set by the demo for its children
        logging.getLogger(muted).setLevel(logging.WARNING)


def _fail(program: str, error: BahwError) -> NoReturn:
    print(f"{program}: {error}", file=sys.stderr)
    sys.exit(error.exit_status)
