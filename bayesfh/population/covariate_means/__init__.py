"""A population that is known only by its areas' covariate means."""
