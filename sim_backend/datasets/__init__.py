"""Data sets for learning: simulated measurements beside their truth."""
