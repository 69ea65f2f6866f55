"""Searches and quadrature, which know no particular model."""
