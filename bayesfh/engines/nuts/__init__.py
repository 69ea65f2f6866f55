"""The models in PyMC, and NUTS. Importing any module here imports PyMC."""
