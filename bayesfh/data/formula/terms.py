"""A formula's terms by name, and the formulas that subsets of them make."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from keyword import iskeyword
from typing import Self

from bayesfh.data.formula.design_matrix import DesignMatrix
from bayesfh.data.formula.parsing import PLACEHOLDER, Formula, parse, without_aliases
from bayesfh.errors import BayesFHError, listing


@dataclass(frozen=True)
class FormulaTerms:
    """`factors` has each term's factors by its name, in the user's column names."""

    outcome: str
    has_intercept: bool
    factors: dict[str, frozenset[str]]
    columns: tuple[str, ...]

    @classmethod
    def of(cls, formula: Formula, columns: Collection[str]) -> Self:
        def written(text: str) -> str:
            text = without_aliases(text)
            return PLACEHOLDER.sub(lambda match: quoted(formula.variables[match[0]][0]), text)

        terms = [[written(factor.expr) for factor in term.factors] for term in formula.terms]
        factors = {":".join(term): frozenset(term) for term in terms if term != ["1"]}
        return cls(quoted(formula.outcome), ["1"] in terms, factors, tuple(columns))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.factors)

    def formula(self, names: Sequence[str]) -> str:
        terms = list(names) if self.has_intercept else ["0", *names]
        return f"{self.outcome} ~ {' + '.join(terms) or '1'}"

    def named(self, argument: str, given: str | Sequence[str]) -> tuple[str, ...]:
        """The terms that the user means, however they are spaced or ordered."""
        by_factors = {factors: name for name, factors in self.factors.items()}
        names = []
        for text in [given] if isinstance(given, str) else given:
            text = quoted(text) if text in self.columns else text
            parsed = self.of(parse(f"{self.outcome} ~ {text}", self.columns), self.columns)
            for name, factors in parsed.factors.items():
                if factors not in by_factors:
                    raise BayesFHError(
                        f"{argument}= has {name!r}, which is not a term of the formula. Its terms "
                        f"are {listing(self.names, 30)}."
                    )
                names.append(by_factors[factors])
        return tuple(dict.fromkeys(names))

    def places(self, design: DesignMatrix) -> dict[str, list[int]]:
        """Each term's columns in the design of the whole formula."""
        by_term = design.spec.term_indices
        places = [list(by_term[term]) for term in design.formula.terms if str(term) != "1"]
        return dict(zip(self.names, places, strict=True))

    def is_hierarchical(self, chosen: Sequence[str]) -> bool:
        """Whether every interaction comes with all the terms that lack one of its factors."""
        present = {frozenset(), *(self.factors[name] for name in chosen)}
        return all(factors - {factor} in present for factors in present for factor in factors)

    def droppable(self, chosen: Sequence[str]) -> list[str]:
        """Those that no chosen interaction holds. A model needs at least one coefficient."""
        if len(chosen) == 1 and not self.has_intercept:
            return []
        return [name for name in chosen if not any(self._is_in(name, other) for other in chosen)]

    def addable(self, chosen: Sequence[str]) -> list[str]:
        """Those whose own parts have all been chosen."""
        others = [name for name in self.names if name not in chosen]
        return [name for name in others if not any(self._is_in(part, name) for part in others)]

    def _is_in(self, part: str, interaction: str) -> bool:
        return self.factors[part] < self.factors[interaction]


def quoted(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d]\w*", name) and not iskeyword(name) else f"`{name}`"
