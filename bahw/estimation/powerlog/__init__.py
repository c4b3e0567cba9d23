"""Alignment from the power log of any testbed, through the Bayesian model of `bayes`."""
