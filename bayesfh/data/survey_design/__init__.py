"""The one place that knows how a survey was drawn: its options, checks and variance formulas."""
