"""The saved-fit file, and migrations from its earlier formats."""
