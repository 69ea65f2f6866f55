"""The normal fields that make up a structured effect, one to a file."""
