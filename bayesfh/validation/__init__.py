"""Checking and comparing models on held-out parts of their own survey."""
