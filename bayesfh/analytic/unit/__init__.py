"""The frequentist estimators of the nested-error model."""
