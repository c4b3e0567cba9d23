"""The Radio interface and its hardware backends."""
