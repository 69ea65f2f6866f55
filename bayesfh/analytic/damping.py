"""The step of a fixed-point iteration."""

from dataclasses import dataclass
from math import inf


@dataclass
class Damping:
    """Halving the step whenever the change fails to shrink stops any oscillation."""

    step: float = 1.0
    last_change: float = inf

    def after(self, change: float) -> float:
        """The share of this change that should be taken."""
        self.step = self.step / 2 if change > self.last_change else min(1.0, 1.2 * self.step)
        self.last_change = change
        return self.step
