"""Hamiltonian Monte Carlo for unit-level models. It needs no PyMC graph to be compiled."""
