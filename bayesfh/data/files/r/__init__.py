"""R's .rds and .rda files. None of their code is run."""
