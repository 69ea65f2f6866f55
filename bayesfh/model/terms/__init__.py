"""The further terms of a unit-level model, one kind to a file."""
