import numpy as np
import pandas as pd
import pytest
from helpers import area_model, areas, by_area, grid, milk_model, unit_model, units
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayesfh as bf
from bayesfh.estimates.estimates import table_of


def changed(table, **cells):
    table = table.copy()
    for name, value in cells.items():
        table[name] = table[name].mask(np.arange(len(table)) == 2, value)
    return table


AREAS, (SAMPLE, CENSUS) = areas(count=12), units()
SHARES = AREAS.assign(y=np.linspace(10, 60, 12), n=20)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (AREAS, {"se": "see"}, "no column 'see'.*Did you mean 'se'"),
        (AREAS.drop(columns="x"), {}, "no column 'x'"),
        (
            changed(AREAS, se=-1),
            {"se": None, "variance": "se"},
            r"'se' has a negative variance for 1 area \(2\)",
        ),
        (changed(AREAS, area=5), {}, "duplicate areas: 5"),
        (changed(AREAS.astype({"area": object}), area="5"), {}, "duplicate areas: '5'"),
        (
            changed(AREAS, y=-1),
            {"transform": "log"},
            r"'y' has 1 area \(2\) outside that domain.*shift=",
        ),
        (changed(AREAS, y=np.inf), {}, r"'y' is infinite.*\(2\)"),
        (changed(AREAS, x=np.nan), {}, r"'x' in 1 row \(2\).*missing=\"drop\""),
        (AREAS.assign(x=7), {}, "collinear.*'x' is a combination of 'Intercept'"),
        (AREAS[:2], {}, "Too few areas: 2 with a sample, for 2 coefficients"),
        (AREAS.assign(y=3), {}, "'y' is constant"),
        (AREAS, {"se": None}, "variance=, se=, moe=.*n="),
        (SHARES, {"se": None, "n": "n"}, "only for proportions"),
        (SHARES, {"se": None, "n": "n", "transform": "arcsine"}, r"percentages.*bounds=\(0, 100\)"),
        (
            changed(SHARES.assign(y=0.3 + AREAS["x"] / 9), y=0),
            {"se": None, "n": "n", "transform": "logit", "sampling": "transformed"},
            r"\(2\).*beta",
        ),
        (SHARES, {"se": None, "n": "n", "sampling": "binomial"}, "whole number of successes"),
        (AREAS, {"transform": "boxcox"}, "Did you mean 'box-cox'"),
        (AREAS, {"transform": "log", "lam": 1}, "no parameter"),
        (AREAS, {"transform": "power", "lam": 0}, "above 0"),
        (AREAS, {"transform": "box-cox", "lam_bounds": (2, 1)}, "lower one first"),
        (
            changed(AREAS.assign(x=list("aabbccaabbcc")), x="d", y=np.nan),
            {},
            "categories that the sample lacks: 'd'",
        ),
        (
            areas(count=2000).assign(x=lambda t: "id" + t["area"].astype(str)),
            {},
            "2,000 of them from 'x'.*id used as a category",
        ),
    ],
)
def test_bad_area_data_are_refused_by_name(table, options, message):
    with pytest.raises(bf.BayesFHError, match=message):
        area_model(table, **options)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        *(
            (changed(SAMPLE.assign(w=1.0), w=value), r"'w'.* 1 row \(2\)")
            for value in (-1, np.inf, np.nan)
        ),
        (changed(SAMPLE.assign(w=1), y=np.nan), r"'y' in 1 row \(2\)"),
        (SAMPLE.assign(w=1, area=SAMPLE["id"]), "use FayHerriot"),
        (SAMPLE.assign(w=1, area=1), "Too few areas"),
        (SAMPLE.assign(w=1, y=1), "constant"),
        (SAMPLE.assign(w=1, y=SAMPLE["x"]), "exactly"),
    ],
)
def test_bad_unit_data_are_refused_by_name(table, message):
    for fit in (bf.NestedError.fit_eb, grid):
        with pytest.raises(bf.BayesFHError, match=message):
            fit(unit_model(table, weights="w"))


def test_rows_are_dropped_only_on_request_and_with_a_warning():
    with pytest.warns(bf.BayesFHWarning, match="Dropped 1 row"):
        fit = unit_model(changed(SAMPLE, x=np.nan), missing="drop").fit_eb()
    assert_allclose(fit.params, unit_model(SAMPLE.drop(index=2)).fit_eb().params)


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_variance_of_zero_or_none_is_never_exact(value, milk):
    table = changed(milk, sd=value)
    with pytest.warns(bf.BayesFHWarning, match=r"1 area \(3\).*predicted from the model"):
        found = by_area(milk_model(table).fit_eb().predict())
    assert_allclose(
        found["estimate"],
        by_area(milk_model(changed(milk, y=np.nan)).fit_eb().predict())["estimate"],
    )
    assert found["direct"][3] == 1.105 and not found["in_sample"][3]
    with pytest.warns(bf.BayesFHWarning, match=r"1 area \(3\).*smoothed"):
        found = by_area(milk_model(table, n="n", transform="log").fit_eb().predict())
    assert found["in_sample"][3] and found["direct_se"][3] == pytest.approx(0.083, rel=0.25)


def test_proportions_of_0_and_1_with_zero_variance_and_percentages():
    y = np.array([0, 1, 0.2, 0.4, 0.5, 0.3, 0.7, 0.6])
    table = pd.DataFrame(
        {"area": range(8), "x": np.arange(8) % 3, "y": y, "se": np.sqrt(y * (1 - y) / 10), "n": 10}
    )
    for name in ("identity", "arcsine"):
        found = by_area(grid(area_model(table, n="n", transform=name)).predict())
        assert (
            found["in_sample"].all()
            and (found["se"] > 0.03).all()
            and 0 < found["estimate"][0] < 0.3
        )
    percent = area_model(
        table.assign(y=100 * y, se=100 * table["se"]), n="n", transform="arcsine", bounds=(0, 100)
    )
    assert_allclose(
        by_area(grid(percent).predict())["estimate"], 100 * found["estimate"], rtol=1e-8
    )


def test_swapped_variances_and_standard_errors_are_noticed(milk, recwarn):
    milk_model(milk.assign(var=milk["sd"] ** 2), se=None, variance="var")
    assert not recwarn.list
    with pytest.warns(bf.BayesFHWarning, match="name suggests se="):
        milk_model(se=None, variance="sd")
    with pytest.warns(bf.BayesFHWarning, match="far less than column 'e' says"):
        milk_model(milk.assign(e=milk["sd"]), se=None, variance="e")
    with pytest.warns(bf.BayesFHWarning, match="far less than column 'e' says"):
        milk_model(milk.assign(y=1000 * milk["y"], e=(1000 * milk["sd"]) ** 2), se="e")


def test_wild_scales_change_nothing():
    table = areas().assign(w=np.random.default_rng(1).standard_normal(40))
    wild = table.assign(x=1e9 + 1e3 * table["x"], w=1e-12 * table["w"])
    for fit in (bf.FayHerriot.fit_eb, grid):
        plain, scaled = (
            by_area(
                fit(bf.FayHerriot("y ~ x + w", t, area="area", se="se", transform="log")).predict()
            )
            for t in (table, wild)
        )
        assert_allclose(scaled[["estimate", "se"]], plain[["estimate", "se"]], rtol=1e-6)


def test_variances_that_span_twelve_orders():
    rng, se = np.random.default_rng(0), np.geomspace(1e-4, 1e2, 60)
    table = pd.DataFrame(
        {
            "area": range(60),
            "x": rng.standard_normal(60),
            "se": se,
            "y": rng.normal(0, np.hypot(0.1, se)),
        }
    )
    eb, posterior = (
        by_area(fit.predict()) for fit in (area_model(table).fit_eb(), grid(area_model(table)))
    )
    assert ((eb["estimate"] - posterior["estimate"]).abs() < 0.1 * posterior["se"]).all()
    assert posterior["se"][0] == pytest.approx(1e-4, rel=1e-3)


@pytest.mark.parametrize(
    "formula",
    [
        "`mean income` ~ `größe (m²)` + factor(C)",
        'mean income ~ Q("größe (m²)") + C(C)',
        "`mean income` ~ I(`größe (m²)`^1) + as.factor(C)",
    ],
)
def test_odd_column_names_work(formula):
    table = AREAS.assign(g=np.arange(12) % 3)
    expected = bf.FayHerriot("y ~ x + C(g)", table, area="area", se="se").fit_eb().params
    odd = table.rename(columns={"y": "mean income", "x": "größe (m²)", "g": "C"}).assign(np=1, I=2)
    found = bf.FayHerriot(formula, odd, area="area", se="se").fit_eb().params
    assert_allclose(found, expected)
    assert "größe (m²)" in found.index[1] and found.index[2] == "C(C)[T.1]"


def test_stateful_terms_are_frozen_on_the_sample():
    fits = [
        bf.NestedError(f"y ~ {terms}", SAMPLE, area="area").fit_eb()
        for terms in ("x + I(x**2)", "poly(x, 2)", "scale(x) + I(center(x)**2)")
    ]
    plain, *others = (
        fit.predict(CENSUS[CENSUS["x"] > 0], estimator="eblup").to_frame()["estimate"]
        for fit in fits
    )
    assert_allclose(others, [plain, plain])


def test_names_and_contents_are_never_evaluated(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    table = AREAS.assign(**{code: AREAS["x"]}, kind=[code, "v0_"] * 6)
    names = bf.FayHerriot(f"y ~ `{code}` + kind", table, area="area", se="se").fit_eb().params.index
    assert list(names[1:3]) == [code, "kind[T.v0_]"] and not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + open('f', 'w')",
        "y ~ I(x.__class__)",
        "y ~ {[x for x in x]}",
        "y ~ np.load('f')",
        "y ~ I(x + 9**9**9)",
        "y ~ poly(x, 100000)",
        "y ~ (x + se)**99",
        "log(y) ~ x",
        "y ~ x + (1 | area)",
        "y ~ .",
        "y",
        "y ~ x +",
        "y ~ y",
        "y ~ log(x)",
    ],
)
def test_unsafe_or_unusable_formulas_are_refused(formula):
    with pytest.raises(bf.BayesFHError):
        bf.FayHerriot(formula, AREAS, area="area", se="se")


def test_frames_are_never_changed_and_later_changes_do_not_leak():
    import polars as pl

    table, sample, census = AREAS.copy(), SAMPLE.copy(), CENSUS.copy()
    model = area_model(table, transform="log")
    before = model.fit_eb().predict().to_frame()
    unit_model(sample).fit_eb().predict(census)
    bf.direct(sample, "y", area="area")
    assert table.equals(AREAS) and sample.equals(SAMPLE) and census.equals(CENSUS)
    table.loc[:, "y"] = 1.0
    assert model.fit_eb().predict().to_frame().equals(before)
    assert (
        area_model(pl.from_pandas(AREAS), transform="log")
        .fit_eb()
        .predict()
        .to_frame()
        .equals(before)
    )


def test_too_many_draws_are_refused_before_any_work():
    with pytest.raises(bf.BayesFHError, match="past the limit"):
        area_model(AREAS).fit(draws=10**9)
    with pytest.raises(bf.BayesFHError, match="past the limit"):
        unit_model(SAMPLE).fit_eb().predict(CENSUS, draws=10**10)
    with pytest.raises(bf.BayesFHError, match="past the limit"):
        unit_model(SAMPLE).fit_eb().predict(CENSUS.assign(k=10**12), counts="k")


def mess(table, rng):
    """Spoil a few cells, and perhaps a whole column or the scale."""
    table = table.copy()
    for _ in range(rng.integers(4)):
        name = rng.choice([column for column in ("y", "x", "se", "n") if column in table])
        rows = rng.random(len(table)) < rng.choice([0.15, 0.15, 1.0])
        table[name] = table[name].mask(rows, rng.choice([0, 1, -1, np.nan, 1e-9, 1e9, 0.5]))
    scale = rng.choice([1, 1, 1, 1e-9, 1e9])
    return table.assign(**{name: scale * table[name] for name in ("y", "se") if name in table})


def assert_sound(estimates):
    table = estimates.to_frame()
    low, high = table_of(estimates).quantities["mean"].limits
    assert np.isfinite(table[["estimate", "se", "lower", "upper"]]).all().all()
    assert (table["se"] >= 0).all() and (table["lower"] <= table["upper"]).all()
    assert table[["estimate", "lower", "upper"]].stack().between(low, high).all()


MESSY = settings(
    max_examples=300,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
FAMILIES = st.sampled_from([name for name in bf.transforms.names() if name != "sinh-arcsinh"])


@pytest.mark.slow
@MESSY
@given(
    st.integers(0, 10**6), FAMILIES, st.sampled_from(["grid", "reml", "hl", "pr"]), st.booleans()
)
def test_messy_area_tables_give_sound_results_or_a_refusal(seed, name, method, with_n):
    rng = np.random.default_rng(seed)
    table = areas(seed, count=rng.integers(3, 12))
    table = mess(
        table.assign(
            y=table["y"] / 12, se=table["se"] / 12, n=rng.integers(1, 30, len(table)).astype(float)
        ),
        rng,
    )
    try:
        model = area_model(table, transform=name, n="n" if with_n else None)
        estimates = (
            grid(model, draws=50).predict()
            if method == "grid"
            else model.fit_eb(method).predict(replicates=3)
        )
    except bf.BayesFHError:
        return
    assert_sound(estimates)


@pytest.mark.slow
@MESSY
@given(st.integers(0, 10**6), FAMILIES, st.booleans())
def test_messy_samples_give_sound_results_or_a_refusal(seed, name, bayesian):
    rng = np.random.default_rng(seed)
    sample, census = units(seed, count=rng.integers(2, 7), size=6, n=rng.integers(1, 5))
    try:
        model = bf.NestedError(
            "y ~ x", mess(sample.assign(y=sample["y"] / 50), rng), area="area", transform=name
        )
        estimates = (
            grid(model, draws=50).predict(census)
            if bayesian
            else model.fit_eb().predict(census, draws=10, mse="parametric", replicates=3)
        )
    except bf.BayesFHError:
        return
    assert_sound(estimates)


def test_one_label_typed_in_two_ways_is_named(recwarn):
    area_model(
        AREAS.assign(
            area=["1.11", "11.1", "111", "-1", "1", "<5", ">5", "5", "1.01", "1.1", "1-1", "11"]
        )
    )
    assert not recwarn.list
    with pytest.warns(bf.BayesFHWarning, match="'kind' has labels.*'A.' and 'a'"):
        unit_model(changed(SAMPLE, kind="A."))
    named = SAMPLE.assign(area="Saint-Jean " + SAMPLE["area"].astype(str))
    with pytest.warns(bf.BayesFHWarning, match="'area' has labels.*'SAINT JEAN 00'"):
        unit_model(changed(named, area="SAINT JEAN 00"))


def test_the_direct_standard_error_is_the_users_own():
    table = SHARES.assign(y=SHARES["y"] / 100, se=0.2)
    assert_allclose(
        by_area(area_model(table, n="n", transform="arcsine").fit_eb().predict())["direct_se"], 0.2
    )


def test_an_overflow_is_refused():
    with pytest.raises(bf.BayesFHError, match="overflow"):
        area_model(AREAS.assign(se=1e4), transform="log").fit_eb().predict()
