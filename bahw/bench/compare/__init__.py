"""Schemes side by side on radios, scored against a truth that is measured there too."""
