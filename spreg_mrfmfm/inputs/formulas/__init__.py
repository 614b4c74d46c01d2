"""Turn a formula into counts and covariates, with formulaic."""
