"""What the survey weights say about how selection depends on the outcome.

Only that part of a weight can bias a model. The rest, which varies with the covariates, with the
area or by chance, would only add noise (Pfeffermann and Sverchkov 1999; Beaumont 2008).
"""
