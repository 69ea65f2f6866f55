"""Fay-Herriot beyond independent normal effects: space, time, noisy covariates and outliers."""
