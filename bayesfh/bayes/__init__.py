"""Priors, PyMC models, the grid engine and posterior draws. PyMC is imported only where NUTS needs it."""
