"""Ways to align. Each is handed a `Sounder` to measure with, and never the channel."""
