"""What `select` returns."""

import pandas as pd

from bayesfh.display.summary import Printable, Summary
from bayesfh.small_area_model import SmallAreaModel, specification_of

_AFTERWARDS = (
    "Intervals from the chosen model ignore that it was chosen. Shrinkage keeps every covariate "
    'and carries that doubt: use covariates= at unit level, or fit(priors="horseshoe").'
)


class Selection[M: SmallAreaModel](Printable):
    """The result of `select`.

    Attributes
    ----------
    model : the model with the chosen covariates, ready to fit.
    formula : str
    terms : list of str
    """

    def __init__(
        self, model: M, terms: list[str], path: pd.DataFrame, criterion: str, notes: list[str]
    ) -> None:
        self.model = model
        self.formula = specification_of(model).data.options.formula
        self.terms = terms
        self._path = path
        self._criterion = criterion
        self._notes = [*notes, _AFTERWARDS]

    def to_frame(self) -> pd.DataFrame:
        """One row for each model on the path. The last was chosen.

        A stepwise search gives each one's criteria and R², and the lasso its `largest_vif`.
        """
        return self._path.copy()

    def summary(self) -> Summary:
        """The chosen formula over the path."""
        if self._criterion == "lasso":
            facts = {"Chosen": self.formula, "Penalty": "by cross-validation"}
            return Summary("Lasso selection", facts, self._path.drop(columns="terms"), self._notes)
        facts = {"Chosen": self.formula, "Criterion": f"{self._criterion}, by maximum likelihood"}
        explained = [name for name in ("r2_fh", "r2_marginal") if name in self._path]
        table = self._path[["step", "move", self._criterion, *explained]]
        shown = table.assign(**{self._criterion: table[self._criterion].map("{:,.2f}".format)})
        return Summary("Stepwise selection", facts, shown, self._notes)
