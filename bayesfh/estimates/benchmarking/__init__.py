"""Moving estimates, and every draw, so that each region's mean is a given figure."""
