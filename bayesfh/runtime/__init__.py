"""Plumbing that knows no statistics: random streams, workers, progress, limits, safe writes."""
