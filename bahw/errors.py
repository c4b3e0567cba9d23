"""The errors a user can meet. Each message names the cause and the remedy."""

from numbers import Integral


class BahwError(Exception):
    """Base of every error that the command line prints without a traceback."""

    exit_status = 1


class InputError(BahwError, ValueError):
    """A setting, file or argument is wrong."""

    exit_status = 2


class RunError(BahwError, RuntimeError):
    """The input was sound but the run failed: no link, no peer, no room on the disk."""


class RadioError(RunError):
    """A radio cannot be reached or stopped answering. Opening it again may help."""


class NoBsError(RadioError):
    """An emulated radio keeps time with the BS, which has stopped."""


def check_count(name: str, value: object, least: int, most: int) -> None:
    """Refuse an argument that is not a whole number in this range."""
    if isinstance(value, bool) or not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"{name} is {value!r}; give a whole number from {least} to {most}")
