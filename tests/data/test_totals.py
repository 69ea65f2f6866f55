"""A row of totals under households."""

import pandas as pd
import pytest
from helpers import grid, unit_model, units

import bayesfh as bf

SAMPLE, CENSUS = units()
SAMPLE = SAMPLE[["area", "x", "kind", "y"]].reset_index(drop=True)


def with_row(table, **cells):
    return pd.concat(
        [table, pd.DataFrame([{"kind": SAMPLE["kind"][0], **cells}])], ignore_index=True
    )


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ({"area": "Total", "y": 3.0}, "its 'area' is 'Total'"),
        ({"area": "Everyone", "y": SAMPLE["y"].sum()}, "its 'y' is their sum"),
    ],
)
@pytest.mark.parametrize("use", [lambda table: bf.direct(table, "y", area="area"), unit_model])
def test_it_is_refused_by_its_name_or_its_sum(cells, reason, use):
    with pytest.raises(bf.BayesFHError, match=f"Row {len(SAMPLE)} .*{reason}.*skip="):
        use(with_row(SAMPLE, x=0.0, **cells))


def test_so_are_subtotals_and_a_censuss_total():
    subtotals = SAMPLE.groupby("area")[["y"]].sum().assign(area="Subtotal")
    with pytest.raises(bf.BayesFHError, match="'Subtotal'"):
        bf.direct(pd.concat([SAMPLE, subtotals]), "y", area="area")
    with pytest.raises(bf.BayesFHError, match="'Total'"):
        grid(unit_model(SAMPLE)).predict(with_row(CENSUS, area="Total", x=1.0))


def test_so_is_one_whose_region_and_categories_are_blank():
    table = with_row(SAMPLE.assign(region="north"), area="Total", y=SAMPLE["y"].sum(), kind=None)
    with pytest.raises(bf.BayesFHError, match="its 'area' is 'Total'"):
        bf.estimate("y", table, CENSUS.assign(region="north"), area="area", regions="region")


def test_a_group_may_be_called_total_and_a_row_without_a_label_may_be_dropped():
    whole = bf.direct(SAMPLE.assign(area="Total"), "y", area="area")
    assert whole["direct"].item() == pytest.approx(SAMPLE["y"].mean())
    table = with_row(SAMPLE, y=SAMPLE["y"].sum())
    assert bf.direct(table, "y", area="area", missing="drop")["n"].sum() == len(SAMPLE)


def test_a_missing_column_is_answered_with_the_users_own():
    with pytest.raises(bf.BayesFHError, match=r"The columns are 'area', 'x', 'kind', 'y'\.$"):
        bf.direct(SAMPLE, "income", area="area", missing="drop")
