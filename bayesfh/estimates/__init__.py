"""Estimates by area, from a fit or from any draws, and what can be asked of them."""
