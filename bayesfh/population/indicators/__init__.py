"""What is computed from a population, and the poverty line."""
