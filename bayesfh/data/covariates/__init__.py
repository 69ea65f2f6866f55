"""The covariates whose coefficients are shrunk: from any table's columns to a design matrix."""
