"""Ways to align. Each measures through a `Sounder`, and is never handed the channel."""
