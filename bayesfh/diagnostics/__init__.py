"""Checks of a fit: residuals, tests, the cross-check, prior sensitivity and leave-one-out."""
