"""Bayesian spatially clustered Poisson regression for PySAL."""
