"""Compiled loops for large censuses. Each of these modules loads numba."""
