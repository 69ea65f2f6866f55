"""The unit-level likelihoods, one to a file."""
