"""A study, and running it."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from bayesfh.errors import BayesFHError, check_count, counted, warn
from bayesfh.runtime.limits import check_stored_draws
from bayesfh.runtime.progress import progress_bar
from bayesfh.runtime.workers import Workers
from bayesfh.runtime.writing import PathLike
from bayesfh.studies.folder import Folder, fingerprint
from bayesfh.studies.replicates import FIELDS, Batch, Plan, Targets
from bayesfh.studies.results import Results
from bayesfh.studies.scenarios import Case


class Study:
    """Every estimator on every replicate of every scenario.

    Parameters
    ----------
    name : str
    scenarios : dict
        By name, functions from a NumPy generator to a `Case`, or `Sampling` objects.
    estimators : dict
        By name, `Posterior`, `EB` or `Direct` objects, or functions of a `Case`. A function returns `Estimates`;
        a Series by area; a DataFrame with area, estimate and optionally indicator, se, lower and upper; or a
        dict of such columns as arrays in the order of the truth.
    replicates : int
        How many `run` does by default.
    seed : int
    """

    def __init__(
        self,
        name: str,
        scenarios: Mapping[str, Callable[[np.random.Generator], Case]],
        estimators: Mapping[str, Callable[[Case], Any]],
        *,
        replicates: int = 200,
        seed: int = 0,
    ) -> None:
        for what, given in (("scenarios", scenarios), ("estimators", estimators)):
            if (
                not isinstance(given, Mapping)
                or not given
                or not all(isinstance(k, str) and callable(v) for k, v in given.items())
            ):
                raise BayesFHError(f"{what} must be a dict from names to functions, with at least one entry.")
        self.name, self.scenarios, self.estimators = name, dict(scenarios), dict(estimators)
        self.replicates, self.seed = check_count("replicates", replicates, 2), check_count("seed", seed, 0)

    def __repr__(self) -> str:
        return (
            f"<study {self.name!r}: {counted(len(self.scenarios), 'scenario')} "
            f"× {counted(len(self.estimators), 'estimator')}>"
        )

    def run(
        self,
        replicates: int | None = None,
        *,
        out: PathLike | None = None,
        workers: int | None = None,
        client: Any = None,
        progress: bool | None = None,
    ) -> Results:
        """Run the study. The results are the same for any number of workers, and after any interruption.

        Parameters
        ----------
        out : path, optional
            A folder that keeps each finished batch. Running again resumes from it, also with more replicates.
        workers : int, optional
            Local processes; all cores by default.
        client : distributed.Client or str, optional
            A Dask client or scheduler address, in place of local processes.
        """
        count = self.replicates if replicates is None else check_count("replicates", replicates, 2)
        plan = Plan(self.scenarios, self.estimators, self.seed)
        first = {name: plan.case(name, 0) for name in self.scenarios}
        targets = {name: Targets(case.truth.index, case.indicators) for name, case in first.items()}
        check_stored_draws(count, len(FIELDS) * len(self.estimators) * sum(item.size for item in targets.values()))
        folder = None if out is None else Folder(Path(out), self._identity(first))
        # Batches grow with the replicate's number alone, so a longer run can reuse those of a shorter one.
        edges = [0]
        while edges[-1] < count:
            edges.append(min(edges[-1] + min(5 + edges[-1] // 10, 500), count))
        tasks = [(name, targets[name], range(*ends)) for ends in pairwise(edges) for name in self.scenarios]
        done = {(name, run): folder and folder.read(name, run) for name, _, run in tasks}
        waiting = [task for task in tasks if not done[task[0], task[2]]]
        with progress_bar(sum(len(run) for _, _, run in waiting), self.name, progress) as bar:
            for position, batch in Workers(workers, client).run(plan.run, waiting, processes=True):
                name, _, run = waiting[position]
                done[name, run] = batch
                if folder:
                    folder.write(name, run, batch)
                bar.update(len(run))
        batches = {
            name: Batch.join([batch for (own, _), batch in done.items() if own == name and batch])
            for name in self.scenarios
        }
        results = Results(self.name, list(self.estimators), targets, batches)
        if len(failures := results.failures()):
            warn(
                f"{counted(len(failures), 'fit')} failed, the first with {failures['error'].iloc[0]!r}. "
                "failures() lists them."
            )
        return results

    def _identity(self, first: dict[str, Case]) -> dict[str, Any]:
        scenarios = {name: fingerprint([self.scenarios[name], case.data, case.truth]) for name, case in first.items()}
        estimators = [(name, fingerprint(estimator)) for name, estimator in self.estimators.items()]
        return {"name": self.name, "seed": self.seed, "scenarios": scenarios, "estimators": estimators}
