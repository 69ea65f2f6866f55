"""Sub-areas: units of one cluster or village are more alike than others of their area."""

from bayesfh.model.terms.base import GroupEffects


class SubareaEffects(GroupEffects):
    """v_ik ~ N(0, σ_v²), as in the two-fold nested-error model (Stukel and Rao 1999)."""

    symbol = "v"
    predictor = "theta"
    has_unit = True
    by_subarea = True
