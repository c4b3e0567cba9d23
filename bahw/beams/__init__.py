"""The weights that a radio can apply: phase steps, beam tables, codebooks and calibration."""
