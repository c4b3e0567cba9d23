"""Every pair of beams, measured on radios and kept in a folder."""
