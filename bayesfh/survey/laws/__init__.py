"""The distributions of a direct estimate about its area's true mean, one to a file."""
