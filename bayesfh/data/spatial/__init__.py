"""Shapes, neighbours and their graph."""
