"""The base class of all tests: their common arguments, and the method that runs them."""

import inspect
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from .._core import Residuals, with_note
from .._engine.plan import Job, Plan, Settings, Trait
from .._engine.plan.catalog import methods_with
from .._engine.result import TestResult
from .._engine.run import checked_lags, evaluate
from .._models.prepare import USE_PAIRWISE, get_residuals
from .._utility.exceptions import MissingDataError, UnknownOptionError
from .._utility.keywords import CalibrationName, Missing, checks_keywords, did_you_mean
from .._utility.notes import warn


def _keyword_options(test: type) -> list[str]:
    parameters = inspect.signature(test).parameters.values()
    return [each.name for each in parameters if each.kind == each.KEYWORD_ONLY]


class WhitenessTest(ABC):
    """The arguments and the `run` method that all test classes share.

    Parameters
    ----------
    data : fitted model, list or dict of univariate fits, Residuals, or table
        A table is an array, Series or DataFrame (pandas or Polars) with time in rows.
        It is never changed.
    nlags : int, optional
        Lags 1 to `nlags` are tested. Unless a test says otherwise, the default is
        ``min(10, n // 5)`` for n observations, raised to four more than the model's order and
        lowered to what the sample allows. A test without lags ignores it.
    model_df : int, optional
        The total number of freely estimated AR and MA coefficients. The default is read from
        the fit, and is 0 for a table.
    missing : {"raise", "pairwise"}
        What to do about missing values inside the sample: raise an error, or use all available
        pairs of observations. Missing observations at either end are always dropped and reported.
    exog : array_like, optional
        With a table: regressors besides a constant, for the LM test.
    conditional_cov : array_like, optional
        The conditional covariance matrices of p series, shape (n, p, p). Each vector of residuals
        is first divided by its conditional standard deviations and multiplied by the symmetric
        inverse root of its conditional correlation matrix. A pandas object with dates is matched
        with the residuals by its dates.

    Raises
    ------
    DataError
        If the data cannot support the test. The message names the cause and the fix.
    OptionError
        For a bad argument.
    UnsupportedInputError
        If `data` cannot be read, or the test needs another kind of model.

    See Also
    --------
    test_whiteness : Creates and runs a test in one call.

    Examples
    --------
    >>> data = sm.datasets.macrodata.load_pandas().data
    >>> growth = 100 * np.log(data[["realgdp", "realcons", "realinv"]]).diff().dropna()
    >>> fit = sm.tsa.VAR(growth.to_numpy()).fit(2)
    >>> test = wn.HoskingTest(fit, nlags=12)
    >>> isinstance(test, wn.WhitenessTest), test.run(signif=0.1).conclusion
    (True, 'reject')
    """

    __test__ = False

    method: ClassVar[str]
    aliases: ClassVar[tuple[str, ...]] = ()
    """Other names by which people look for the test."""
    requires: ClassVar[str] = "any residuals"
    _traits: ClassVar[tuple[Trait, ...]] = ()
    _combines_retest: ClassVar[bool] = False
    _is_own: ClassVar[bool] = False
    """Whether the test was designed for this package, and has no paper of its own."""

    def __init__(
        self,
        data: Any,
        nlags: int | None = None,
        *,
        model_df: int | None = None,
        missing: Missing = "raise",
        exog: Any = None,
        conditional_cov: Any = None,
        **unknown: Any,
    ) -> None:
        if unknown:
            raise UnknownOptionError(self._unknown_option_message(next(iter(unknown))))
        try:
            residuals = get_residuals(
                data, model_df=model_df, missing=missing, exog=exog, conditional_cov=conditional_cov
            )
        except MissingDataError as error:
            if Trait.GAPS in self._traits or USE_PAIRWISE not in str(error):
                raise
            advice = (
                f'Run {self.method!r} on a period without gaps, or pass missing="pairwise" to one '
                f"of the methods {methods_with(Trait.GAPS, 'or')}."
            )
            raise MissingDataError(str(error).replace(USE_PAIRWISE, advice)) from None
        self._nlags = checked_lags(self.method, self.plan, residuals, nlags)
        if exog is not None and not self.plan(residuals, self._nlags).needs.regressors:
            residuals = with_note(residuals, 'exog is used by method="lm" only.', "method")
        # Pickled tests store the residuals under this name.
        self._record = residuals

    @classmethod
    def _unknown_option_message(cls, name: str) -> str:
        own = _keyword_options(cls)
        shared = _keyword_options(WhitenessTest)
        running = list(inspect.signature(cls.run).parameters)[1:]
        options = ", ".join(dict.fromkeys([*own, "nlags", *shared]))
        if name in running:
            return (
                f"{name!r} is an argument of run(), not of the constructor, which takes {options}."
            )
        hint = did_you_mean(name, [*own, "nlags", *shared, *running])
        return (
            f"Method {cls.method!r} has no option {name!r}.{hint} Its options are {options}. "
            f"Every test also takes {', '.join(running)}."
        )

    @staticmethod
    def _part_label(part: str, n_series: int) -> str | None:
        """The label in the summary for a part of the test, or None to leave the part out.

        A part is a pair of entries of `details`, named `part`_statistic and `part`_pvalue.
        """
        return part

    @staticmethod
    def _hypothesis_and_remarks(result: TestResult) -> tuple[str, tuple[str, ...]]:
        """Return the null hypothesis to print, and any further sentences that describe the test."""
        return result.null_hypothesis, ()

    @abstractmethod
    def plan(self, record: Residuals, nlags: int) -> Plan:
        """Return the `extend.Plan` that describes the test of these residuals.

        It may be called several times, with different `nlags`, and must have no side effects.
        """

    @checks_keywords
    def run(
        self,
        signif: float = 0.05,
        *,
        calibration: CalibrationName | None = None,
        n_resamples: int | None = None,
        rng: int | np.random.Generator | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
        early_stop: bool = False,
    ) -> TestResult:
        """Run the test.

        Parameters
        ----------
        signif : float, default 0.05
            The significance level.
        calibration : str, optional
            How the p-value is computed: "asymptotic", "normal", "multiplier", "importance",
            "permutation", "wild",
            "parametric", or "bootstrap" (also called "resample") for the scheme that suits this
            input and null. The default is the method's published one. "auto" takes that unless it
            is known to reject too often or far too seldom for data like these, and otherwise
            bootstraps. Where a few outliers dominate the sample, "auto" also reports a retest
            without them.
        n_resamples : int, optional
            The number of bootstrap replications: by default 2000 for "multiplier" and 999
            otherwise, or 10 / `signif` if that is more.
        rng : int or numpy.random.Generator, optional
            Seed of the bootstrap. By default one is generated, and the result keeps it as `seed`.
            Global random state is never used.
        n_jobs : int, optional
            The number of joblib workers; -1 for all cores. By default, as many threads as BLAS may
            use, or the backend set by ``joblib.parallel_config``. It does not change the result.
        progress : bool, default True
            Show a progress bar once the work has lasted two seconds.
        early_stop : bool, default False
            Stop the bootstrap as soon as a rejection at `signif` is impossible. The decision is
            unchanged, and the p-value is valid but coarser.

        Returns
        -------
        TestResult

        Warns
        -----
        CalibrationWarning
            If the calibration is known to be unreliable for data like these.
        """
        settings = Settings(signif, calibration, n_resamples, rng, n_jobs, progress, early_stop)
        return run_with(self, settings)


def job_of(test: WhitenessTest) -> Job:
    """The test's plan, together with its residuals and its number of lags."""
    plan = test.plan(test._record, test._nlags)
    return Job(test.method, plan, test._record, test._nlags, test.plan, test._combines_retest)


def run_with(test: WhitenessTest, settings: Settings) -> TestResult:
    """Run the test, and raise its warnings at the caller's line."""
    result, problems = evaluate(job_of(test), settings)
    warn(problems)
    return result


def titled(title: str, **variants: Any) -> str:
    """The title, with the names of the variants that apply in brackets."""
    chosen = [name for name, applies in variants.items() if applies]
    return f"{title} ({', '.join(chosen)})" if chosen else title
