"""Indicators, and the simulation of a census, shared by the posterior and the frequentist side."""
