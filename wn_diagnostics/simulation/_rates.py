"""Estimates the size or the power of a test by Monte Carlo simulation."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._api.method_names import MethodName
from .._api.whiteness import find_test
from .._engine.plan.plan import Settings
from .._engine.run import evaluate
from .._methods.base import WhitenessTest, job_of
from .._models import ADAPTERS
from .._numerics.linalg import Array
from .._utility.checks import check_between, check_int, check_rng
from .._utility.exceptions import CalibrationWarning, OptionError
from .._utility.memory import check_memory, get_memory_budget, set_memory_budget
from .._utility.notes import warn
from .._utility.parallel import Runner
from .._utility.stored import Stored


@dataclass(frozen=True, eq=False)
class RejectionRate(Stored):
    """How often a test rejected in a simulation.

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

    See Also
    --------
    rejection_rate : Returns it.

    Examples
    --------
    >>> size = wn.simulation.rejection_rate(
    ...     lambda rng: rng.standard_normal(200), "ljung_box", n_replications=100, rng=0
    ... )
    >>> size.rate, round(size.se, 3)
    (0.05, 0.022)

    The p-values give the rate at any other level.

    >>> float(np.mean(size.pvalues <= 0.1))
    0.08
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
        rng = np.random.default_rng([self.seed, number])
        options = dict(self.options)
        running = {name: options.pop(name) for name in Settings._fields if name in options}
        job = job_of(self.test(self.generate(rng), **options))
        result, problems = evaluate(job, Settings(rng=rng, n_jobs=1, progress=False, **running))
        return result.pvalue, problems


def rejection_rate(
    generate: Callable[[np.random.Generator], Any],
    method: MethodName | str = "adaptive",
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
        The test, as in `wn_diagnostics.test_whiteness`.
    n_replications : int, default 1000
        The number of samples.
    signif : float, default 0.05
        The significance level.
    rng : int or numpy.random.Generator, optional
        The same seed gives the same result for any `n_jobs`.
    n_jobs : int, optional
        Worker processes; -1 for all cores. The default is one, or the backend set by
        ``joblib.parallel_config``.
    progress : bool, default True
        Show a progress bar once the work has lasted two seconds.
    **options
        Passed to `test_whiteness`.

    Returns
    -------
    RejectionRate

    Raises
    ------
    OptionError
        If `generate` is not callable, or the method or an option is unknown.
    DataError
        If a generated sample cannot support the test.

    See Also
    --------
    errors, autoregression : Processes to use in `generate`.

    Examples
    --------
    Hosking's test rejects white noise far too often when 20 series share a volatility, and warns.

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
    seed = int(check_rng(rng).integers(2**63))
    replication = _Replication(generate, test, {**options, "signif": signif}, seed)
    with Runner(n_jobs, progress, f"{method} replications") as runner:
        found = list(runner.map(replication, range(count), prefer="processes"))
    pvalues = np.array([pvalue for pvalue, _ in found])
    # Calibration warnings are counted, and the others are raised.
    warned = np.array([CalibrationWarning in map(type, problems) for _, problems in found])
    warn(w for _, problems in found for w in problems if type(w) is not CalibrationWarning)
    rate = float(np.mean(pvalues <= signif))
    se = float(np.sqrt(rate * (1 - rate) / count))
    return RejectionRate(rate, se, float(warned.mean()), pvalues)
