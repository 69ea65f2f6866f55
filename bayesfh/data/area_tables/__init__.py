"""What a table of areas can hold besides its estimates: precision, periods and totals."""
