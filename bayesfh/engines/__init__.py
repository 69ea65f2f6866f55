"""Ways to draw from a posterior: NUTS for any model, and fast paths for Gaussian ones."""
