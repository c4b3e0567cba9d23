"""A UE from its samples to its decisions, with no input or output of its own."""
