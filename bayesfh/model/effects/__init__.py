"""The effects, one to a file."""

from bayesfh.choices import EffectName
from bayesfh.model.effects.base import Effect
from bayesfh.model.effects.heavy_tailed import HeavyTailedEffect
from bayesfh.model.effects.normal import NormalEffect

EFFECTS: dict[EffectName, type[Effect]] = {
    "normal": NormalEffect,
    "heavy-tailed": HeavyTailedEffect,
}
