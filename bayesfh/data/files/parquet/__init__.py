"""Parquet files, and folders of them, as pandas, polars, Spark and DuckDB write them."""
