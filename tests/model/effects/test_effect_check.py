"""An own effect whose two methods disagree is caught, and one whose methods agree is not."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import area_model, areas
from support.effects import Chain, Normal, StudentT

import bayesfh as bf
from bayesfh.diagnostics.effect_check import effect_doubts
from bayesfh.model.effects.heavy_tailed import HeavyTailedEffect
from bayesfh.small_area_model import specification_of


class TooWide(Normal):
    def draw(self, rng, areas, known, sigma_u):
        return 1.2 * super().draw(rng, areas, known, sigma_u)


class Shifted(Normal):
    def draw(self, rng, areas, known, sigma_u):
        return 0.2 * sigma_u + super().draw(rng, areas, known, sigma_u)


class NormalDraws(StudentT):
    draw = Normal.draw


class NoConstant(Normal):
    def log_density(self, effects, areas, sigma_u):
        return -((effects / sigma_u) ** 2) / 2


class Forgetful(Chain):
    def draw(self, rng, areas, known, sigma_v, rho):
        return super().draw(rng, areas, known.iloc[:, :0], sigma_v, rho)


class Bounded(Normal):
    def log_density(self, effects, areas, sigma_u):
        return pm.logp(pm.Uniform.dist(-sigma_u, sigma_u), effects)

    def draw(self, rng, areas, known, sigma_u):
        return sigma_u * rng.uniform(-1, 1, (len(known), len(areas)))


class OwnMixture(HeavyTailedEffect):
    """The library's own, which is checked only when it is not recognised."""


class OnlyForNewAreas(Normal):
    def draw(self, rng, areas, known, sigma_u):
        return pd.Series({"new": 0.0})[areas].to_numpy()


def findings(effects, count=40):
    notes = []
    spec = specification_of(area_model(areas(count=count), effects=effects))
    return " ".join(effect_doubts(spec, notes).values()), notes


@pytest.mark.parametrize("count", [6, 150])
@pytest.mark.parametrize(
    "effects",
    [
        Normal,
        StudentT,
        Chain,
        Bounded,
        pytest.param(OwnMixture, marks=[pytest.mark.slow, pytest.mark.long]),
    ],
)
def test_methods_that_agree_pass(effects, count):
    assert findings(effects, count) == ("", [])


@pytest.mark.parametrize(
    ("effects", "words"),
    [
        (TooWide, "another spread"),
        (Shifted, "another spread"),
        (NormalDraws, "another spread"),
        (NoConstant, "how 'sigma_u' acts"),
        (["normal", Forgetful], "condition on known"),
    ],
)
def test_methods_that_disagree_are_named(effects, words):
    assert words in findings(effects)[0]


def test_a_draw_that_the_trial_cannot_use_stops_nothing():
    doubts, (note,) = findings(OnlyForNewAreas)
    assert not doubts and "could not be fully checked (KeyError" in note


@pytest.mark.slow
def test_the_fit_warns_and_its_flags_remember(tmp_path):
    with pytest.warns(bf.BayesFHWarning, match="disagree"):
        posterior = area_model(areas(), effects=TooWide).fit(seed=1)
    posterior.save(tmp_path / "fit.nc")
    for fit in (posterior, bf.load(tmp_path / "fit.nc", effects=TooWide)):
        assert not np.any(fit.predict().to_frame()["flag"] == "publish")
