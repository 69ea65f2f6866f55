"""A model as a sum of parts: a transformation, effects and a likelihood, with their priors."""
