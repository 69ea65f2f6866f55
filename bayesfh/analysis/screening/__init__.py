"""Which columns can serve as covariates, before any fit."""
