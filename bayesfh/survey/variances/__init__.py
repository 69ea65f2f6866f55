"""Sampling variances as an area-level model takes them: known, smoothed or modelled."""
