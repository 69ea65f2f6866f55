"""Fitted models: the labelled layer over the posterior and the frequentist estimators."""
