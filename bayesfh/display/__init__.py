"""Printing, plots, maps and spreadsheets. Everything here takes plain tables and knows no model."""
