"""The scheme that only a simulation runs, and the released paths of names in `bahw.schemes`."""
