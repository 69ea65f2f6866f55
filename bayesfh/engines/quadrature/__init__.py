"""The grid for normal area effects under any sampling law, where they integrate out numerically."""
