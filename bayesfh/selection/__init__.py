"""Choosing covariates, for those who must publish a classical model."""
