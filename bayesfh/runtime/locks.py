"""Locks on what other libraries keep in global state."""

from threading import RLock

PYTENSOR = RLock()
"""Hold this while compiling. PyTensor changes its global settings meanwhile and then puts them
back, so two threads at once would leave them changed."""
