"""Naming the faults of a bench from its samples and beams alone."""
