"""Hamiltonian Monte Carlo in NumPy, for unit-level models. It compiles nothing."""
