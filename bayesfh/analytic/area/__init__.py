"""The frequentist estimators of the Fay-Herriot model."""
