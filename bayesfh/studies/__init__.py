"""Simulation studies: scenarios × estimators × replicates."""

from bayesfh.studies.catalogue import builtin, names
from bayesfh.studies.estimators import EB, Direct, Posterior
from bayesfh.studies.results import Results
from bayesfh.studies.sampling import Sampling
from bayesfh.studies.scenarios import Case
from bayesfh.studies.study import Study

__all__ = ["EB", "Case", "Direct", "Posterior", "Results", "Sampling", "Study", "builtin", "names"]
