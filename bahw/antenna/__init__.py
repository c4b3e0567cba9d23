"""Antenna arrays: what their elements hear from each direction, and grids of directions."""
