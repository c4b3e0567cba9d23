"""Readers of the files that ray tracers and channel simulators write."""
