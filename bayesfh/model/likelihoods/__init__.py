"""The distribution of the observations given θ, at either level."""
