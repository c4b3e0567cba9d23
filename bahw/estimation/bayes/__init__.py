"""The Bayesian estimator, `likelihood`. docs/likelihood.md derives it."""
