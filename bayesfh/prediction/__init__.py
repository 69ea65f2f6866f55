"""From posterior draws to area means, populations, replicated data and pointwise likelihoods."""
