"""Monte Carlo rejection rates."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._api import find_test
from .._checks import check_between, check_int, check_rng
from .._engine import evaluate
from .._exceptions import CalibrationWarning, OptionError
from .._memory import check_memory, get_memory_budget, set_memory_budget
from .._methods.base import WhitenessTest
from .._models import ADAPTERS
from .._notes import warn
from .._numerics.linalg import Array
from .._parallel import Runner
from .._plan.plan import Settings
from .._stored import Stored


@dataclass(frozen=True, eq=False)
class RejectionRate(Stored):
    """What `rejection_rate` returns.

    Attributes
    ----------
    rate : float
        The share of samples with a p-value of at most `signif`.
    se : float
        Its Monte Carlo standard error.
    warned : float
        The share of samples whose result carried a `CalibrationWarning`.
    pvalues : ndarray
        The p-value of each sample.
    """

    rate: float
    se: float
    warned: float
    pvalues: Array = field(repr=False)


@dataclass(frozen=True)
class _Replication:
    generate: Callable[[np.random.Generator], Any]
    test: type[WhitenessTest]
    options: dict[str, Any]
    seed: int
    # A worker process starts without what the user has set in this one.
    process: int = field(default_factory=os.getpid)
    budget: int = field(default_factory=get_memory_budget)
    adapters: dict = field(default_factory=ADAPTERS.copy)

    def __call__(self, number: int) -> tuple[float, list[Warning]]:
        if os.getpid() != self.process:
            set_memory_budget(self.budget)
            ADAPTERS.update(self.adapters)
        rng, options = np.random.default_rng([self.seed, number]), dict(self.options)
        running = {name: options.pop(name) for name in Settings._fields if name in options}
        job = self.test(self.generate(rng), **options)._job()
        result, problems = evaluate(job, Settings(rng=rng, n_jobs=1, progress=False, **running))
        return result.pvalue, problems


def rejection_rate(
    generate: Callable[[np.random.Generator], Any],
    method: str = "adaptive",
    *,
    n_replications: int = 1000,
    signif: float = 0.05,
    rng: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    **options: Any,
) -> RejectionRate:
    """Estimate how often a test rejects: its size under the null, its power otherwise.

    Parameters
    ----------
    generate : callable
        Takes a numpy Generator and returns a table or a fitted model.
    method : str, default "adaptive"
    n_replications : int, default 1000
    signif : float, default 0.05
    rng : int or numpy.random.Generator, optional
        The same seed gives the same result for any `n_jobs`.
    n_jobs : int, optional
        Worker processes; -1 for all cores. The default is one, or the backend set by
        ``joblib.parallel_config``.
    progress : bool, default True
    **options
        Passed to `test_whiteness`.

    Returns
    -------
    RejectionRate

    Examples
    --------
    >>> size = wn.simulation.rejection_rate(
    ...     lambda rng: wn.simulation.errors("common_garch", 300, 20, rng=rng),
    ...     "hosking", n_replications=50, rng=0,
    ... )
    >>> size.rate > 0.5, size.warned > 0.9
    (True, True)
    """
    if not callable(generate):
        raise OptionError(
            "generate must be a function that takes a Generator and returns a sample."
        )
    test = find_test(method)
    count = check_int("n_replications", n_replications)
    signif = check_between("signif", signif, 0, 1)
    check_memory(200.0 * count, f"Keeping {count:,} replications", "Lower n_replications")
    job = _Replication(
        generate, test, {**options, "signif": signif}, int(check_rng(rng).integers(2**63))
    )
    with Runner(n_jobs, progress, f"{method} replications") as runner:
        found = list(runner.map(job, range(count), prefer="processes"))
    pvalues = np.array([pvalue for pvalue, _ in found])
    warned = np.array([CalibrationWarning in map(type, problems) for _, problems in found])
    warn(w for _, problems in found for w in problems if type(w) is not CalibrationWarning)
    rate = float(np.mean(pvalues <= signif))
    return RejectionRate(
        rate, float(np.sqrt(rate * (1 - rate) / count)), float(warned.mean()), pvalues
    )
