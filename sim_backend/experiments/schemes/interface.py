"""A released import path."""

from bahw.schemes.sounder import Sounder

__all__ = ["Sounder"]
