"""Simulating a census's outcomes."""
