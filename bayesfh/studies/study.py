"""A study, and running it."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from bayesfh.errors import BayesFHError, check_count, counted, warn
from bayesfh.runtime.limits import check_stored_draws
from bayesfh.runtime.progress import progress_bar
from bayesfh.runtime.workers import Workers
from bayesfh.runtime.writing import PathLike, local_path
from bayesfh.studies.earlier import check_earlier
from bayesfh.studies.estimators import EB, NEEDS_BOOTSTRAP, leaves_out_the_bootstrap
from bayesfh.studies.folder import Folder, Owner
from bayesfh.studies.replicates import Plan
from bayesfh.studies.results import Results, without_intervals
from bayesfh.studies.scenarios import Case
from bayesfh.studies.targets import FIELDS, Aggregation, Batch


class Study:
    """Every estimator on every replicate of every scenario.

    Parameters
    ----------
    name : str
    scenarios : dict
        By name, functions from a NumPy generator to a `Case`, or `Sampling` objects.
    estimators : dict
        By name, `Posterior`, `EB` or `Direct` objects, or functions of a `Case`. A function returns
        `Estimates`; a Series by area; a DataFrame with area, estimate and optionally indicator, se,
        lower and upper; or a dict of such columns as arrays in the order of the truth. If the
        scenario has regions, `Estimates` are aggregated to them; a DataFrame may have a column
        geography, as the result of `bf.estimate` has, which may be returned too.
    replicates : int
        How many `run` does by default.
    seed : int

    Examples
    --------
    >>> def noisy(rng):
    ...     truth = pd.Series(rng.normal(10, 1, 30))
    ...     table = pd.DataFrame({"area": truth.index, "y": rng.normal(truth, 1), "se": 1.0})
    ...     return bf.studies.Case(table, truth)
    >>> estimators = {
    ...     "direct": lambda case: case.data["y"],
    ...     "EB": bf.studies.EB("y ~ 1", area="area", se="se"),
    ... }
    >>> results = bf.studies.Study("shrinkage", {"noisy": noisy}, estimators).run(20, workers=1)
    >>> bool(results.paired("direct")["mse_ratio"].item() < 0.7)
    True
    """

    _is_revised = False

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
            entries = given.items() if isinstance(given, Mapping) else ()
            are_valid = [isinstance(key, str) and callable(value) for key, value in entries]
            if not (are_valid and all(are_valid)):
                raise BayesFHError(
                    f"{what} must be a dict from names to functions, with at least one entry."
                )
        self.name = name
        self.scenarios = dict(scenarios)
        self.estimators = dict(estimators)
        self.replicates = check_count("replicates", replicates, 2)
        self.seed = check_count("seed", seed, 0)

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
        """Run the study. Neither the number of workers nor an interruption changes the results.

        Parameters
        ----------
        out : path, optional
            A folder that keeps each finished batch. Running again resumes from it, also with more
            replicates.
        workers : int, optional
            Local processes; all cores by default.
        client : distributed.Client or str, optional
            A Dask client or scheduler address, in place of local processes.
        replicates : int, optional
            Of each scenario. By default, the study's own number.
        progress : bool, optional
            By default a bar shows in terminals and notebooks.

        Returns
        -------
        Results
            The measures of accuracy and coverage, as tables and plots.
        """
        count = self.replicates if replicates is None else check_count("replicates", replicates, 2)
        plan = Plan(self.scenarios, self.estimators, self.seed)
        first = {name: plan.case(name, 0) for name in self.scenarios}
        targets = {name: Aggregation.of(case) for name, case in first.items()}
        target_count = sum(item.size for item in targets.values())
        check_stored_draws(count, len(FIELDS) * len(self.estimators) * target_count)
        folder = (
            None
            if out is None
            else Folder(local_path(out), self._as_owner(first), self._is_revised)
        )

        tasks = [(name, targets[name], run) for run in _batches(count) for name in self.scenarios]
        done = {(name, run): folder.read(name, run) if folder else None for name, _, run in tasks}
        if folder and folder.is_earlier:
            check_earlier(folder, plan, targets, done)
        waiting = [task for task in tasks if not done[task[0], task[2]]]
        with progress_bar(sum(len(run) for _, _, run in waiting), self.name, progress) as bar:
            for position, batch in Workers(workers, client).run(plan.run, waiting, processes=True):
                name, _, run = waiting[position]
                done[name, run] = batch
                if folder:
                    folder.write(name, run, batch)
                bar.update(len(run))
        batches = {
            name: Batch.join(
                [batch for (scenario, _), batch in done.items() if scenario == name and batch]
            )
            for name in self.scenarios
        }
        results = Results(self.name, list(self.estimators), targets, batches)
        if len(failures := results.failures()):
            warn(
                f"{counted(len(failures), 'fit')} failed, the first with "
                f"{failures['error'].iloc[0]!r}. failures() lists them."
            )
        for name in without_intervals(results):
            estimator = self.estimators[name]
            if isinstance(estimator, EB) and leaves_out_the_bootstrap(estimator):
                warn(f"{name!r} has no coverage, as it gives no intervals. {NEEDS_BOOTSTRAP}")
        return results

    def _as_owner(self, first: dict[str, Case]) -> Owner:
        scenarios = {
            name: [self.scenarios[name], case.data, case.truth] for name, case in first.items()
        }
        return Owner(self.name, self.seed, scenarios, self.estimators)


class RevisedStudy(Study):
    """A built-in study whose estimators' settings were corrected, and whose old folders open."""

    _is_revised = True


def _batches(count: int) -> Iterator[range]:
    """They grow with the replicate's number alone, so a longer run can reuse a shorter one's."""
    start = 0
    while start < count:
        size = min(5 + start // 10, 500)
        yield range(start, min(start + size, count))
        start += size
