"""Ways to tell an array which beam to form."""
