"""The truth against which a beam pair is scored: the best pair that the radios can form."""
