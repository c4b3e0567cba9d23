"""A released import path."""

from bahw.schemes.beacon import BeaconScheme

__all__ = ["BeaconScheme"]
