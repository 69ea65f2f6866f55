"""The logit between any two bounds (Priam 2024, Table 1)."""

from bayesfh.transforms.families.logit import Logit


class BoundedLogit(Logit):
    """z = log((y - a)/(b - y))."""

    name = "bounded-logit"
