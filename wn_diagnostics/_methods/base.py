"""What every test shares: its arguments, its checks and the way it is run."""

import inspect
import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from .._calibration import draws as mc
from .._calibration import trust
from .._calibration.evidence import Evidence
from .._calibration.outcome import Outcome, from_draws, from_reference
from .._calibration.reference import ChiSquare, Normal, Reference
from .._calibration.refit import Unfitted
from .._calibration.resampling import Resampler, scheme_for_data
from .._checks import check_between, check_bool, check_choice, check_int, check_rng, counted
from .._exceptions import (
    CalibrationWarning,
    DataError,
    DegreesOfFreedomError,
    MissingDataError,
    OptionError,
    SingularCovarianceError,
    UnknownOptionError,
)
from .._memory import require
from .._models.tables import label_text
from .._numerics.linalg import Array, Sample
from .._parallel import Runner
from .._prepare import (
    ANY_DIMENSION,
    check_independent,
    check_rows,
    get_residuals,
    independent_shares,
)
from .._residuals import observed_cells, refit_of, regressors_of, with_regressors
from .._result import TestResult, build_result

Statistic = Callable[[Sample], Array]

NO_CORRELATION = "no serial correlation"
INDEPENDENCE = "independence (no serial correlation and no ARCH)"
NO_ARCH = "no ARCH (no conditional heteroskedasticity)"

CALIBRATIONS = ("asymptotic", "normal", "multiplier", "permutation", "wild", "resample")
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(problem: Warning) -> None:
    """Warn at the caller's line, however many of our frames lie between."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(str(problem), type(problem), stacklevel=level)


def _largest_series(statistic: Statistic, sample: Sample) -> Array:
    return statistic(sample).max(-1)


class WhitenessTest:
    """The arguments and the `run` method that all test classes share.

    Parameters
    ----------
    data : fitted model, list or dict of univariate fits, Residuals, or table
        A table is an array, Series or DataFrame (pandas or Polars) with time in rows.
        It is never changed.
    nlags : int, optional
        Lags 1 to `nlags` are tested. Unless a test says otherwise, the default is
        ``min(10, n // 5)``, raised to four more than the model's order and lowered to
        what the sample allows.
    model_df : int, optional
        Total count of freely estimated AR and MA coefficients. The default is read from
        the fit, and is 0 for a table.
    missing : {"raise", "pairwise"}
        What to do about gaps inside the sample. Missing rows at either end are always
        dropped and reported.
    exog : array_like, optional
        With a table: regressors besides a constant, for the LM test.
    conditional_cov : array_like, optional
        Shape (n, p, p). Each row of residuals is first divided by its conditional
        standard deviations and multiplied by the symmetric inverse root of its
        conditional correlation matrix.

    Examples
    --------
    >>> test = wn.HoskingTest(var_fit, nlags=12)
    >>> isinstance(test, wn.WhitenessTest), test.run(signif=0.1).conclusion
    (True, 'reject')
    """

    __test__ = False

    method: ClassVar[str]
    _title: str
    _null: ClassVar[str] = NO_CORRELATION
    _published: ClassVar[str] = "asymptotic"
    _allows_gaps: bool = False
    _needs_inverse: bool = True
    _needs_regressors: bool = False
    _single_precision: bool = False
    _self_normalized: bool = False
    _period: int = 1
    _usual_lags: ClassVar[int] = 10
    _extra_lags: ClassVar[int] = 4
    """How far the default lags reach beyond the model's order, where it matters."""

    def __init__(
        self,
        data: Any,
        nlags: int | None = None,
        *,
        model_df: int | None = None,
        missing: str = "raise",
        exog: Any = None,
        conditional_cov: Any = None,
        **unknown: Any,
    ) -> None:
        if unknown:
            raise UnknownOptionError(self._unknown_option_message(next(iter(unknown))))
        self._record = record = get_residuals(
            data, model_df=model_df, missing=missing, exog=exog, conditional_cov=conditional_cov
        )
        self._n, self._p = record.values.shape
        self._df_given = model_df is not None
        self._notes = list(record.notes)
        if exog is not None and not self._needs_regressors:
            self._notes.append('exog is used by method="lm" only.')
        self._observed = observed_cells(record.values)
        if self._observed is not None and not self._allows_gaps:
            raise MissingDataError(
                f'{self.method!r} does not support missing="pairwise" with these options. Methods '
                "that do: 'adaptive', 'hosking', 'box_pierce', 'li_mcleod', 'ljung_box', "
                "'max_correlation', 'norm', 'norm_rank' and 'mcleod_li'."
            )
        self._nlags = self._default_lags() if nlags is None else check_int("nlags", nlags)
        self._check()

    @classmethod
    def _unknown_option_message(cls, name: str) -> str:
        own, shared = (
            [p.name for p in inspect.signature(c).parameters.values() if p.kind == p.KEYWORD_ONLY]
            for c in (cls, WhitenessTest)
        )
        running = list(inspect.signature(cls.run).parameters)[1:]
        options = ", ".join(dict.fromkeys([*own, "nlags", *shared]))
        if name in running:
            return (
                f"{name!r} is an argument of run(), not of the constructor, which takes {options}."
            )
        return (
            f"Method {cls.method!r} has no option {name!r}. Its options are {options}, "
            f"and for running it {', '.join(running)}."
        )

    # What a test defines.

    def _statistic(self) -> Statistic:
        """A picklable function from a Sample to the statistic for each cumulative lag.

        Its result has shape (..., nlags), or (..., nlags, p) for a test of each series.
        """
        raise NotImplementedError

    def _reference(self, lags: Array) -> Reference:
        return ChiSquare(self._df(lags))

    def _df(self, lags: Array) -> Array:
        return lags

    def _rows_needed(self, nlags: int) -> int:
        return max(nlags + 2, self._p + 2 if self._needs_inverse else 0)

    def _workspace(self) -> float:
        """Bytes that the statistic needs for one sample, beyond copies of it."""
        return 32.0 * self._p**2 if self._needs_inverse else 0.0

    def _finish(self, outcome: Outcome) -> None:
        """Add the method's own tables, details and notes."""

    _alternative: ClassVar[str] = f"Use fewer lags, or a method for any shape: {ANY_DIMENSION}"

    # Checks.

    def _fewest_lags(self) -> int:
        """The smallest nlags that leaves degrees of freedom."""
        if self._df(np.ones(1, int)).min() > 0:
            return 1
        lags = np.arange(1, 2 * self._record.model_df + 3)
        return int(np.argmax(self._df(lags).reshape(len(lags), -1).min(1) > 0)) + 1

    def _default_lags(self) -> int:
        record, fewest = self._record, self._fewest_lags()
        nlags = max(min(self._usual_lags, self._n // 5), fewest)
        order = max(record._facts.order, fewest - 1)
        if self._period > 1:
            nlags = fewest + 1
        elif self._null == NO_CORRELATION and self._extra_lags and order:
            nlags = max(nlags, order + self._extra_lags)
        while nlags > fewest and self._rows_needed(nlags) > self._n:
            nlags -= 1
        return nlags

    def _check(self) -> None:
        what = f"{self.method!r} with {self._p} series and {counted(self._nlags, 'lag')}"
        needed, fewest = self._rows_needed(self._nlags), self._fewest_lags()
        if self._nlags < self._n:
            rows = f" (and {needed} rows, of which there are {self._n})" * (needed > self._n)
            if not (self._needs_inverse and self._p >= self._n and self._null != NO_ARCH):
                require(self._workspace(), what + rows, self._alternative)
        advice = self._alternative if self._p > 1 and self._needs_inverse else "Use fewer lags"
        check_rows(self._record, needed, what, advice + ".")
        if self._nlags < fewest:
            raise DegreesOfFreedomError(
                f"nlags={self._nlags} leaves no degrees of freedom (df) after the model's "
                f"{self._record.model_df} coefficients. Use nlags={fewest} or more."
            )
        if self._needs_inverse:
            check_independent(self._record, self._shares)

    @cached_property
    def _shares(self) -> Array:
        return independent_shares(self._evidence.standardized)

    @cached_property
    def _values(self) -> Array:
        values = self._record.values
        return values if self._observed is None else np.where(self._observed, values, 0.0)

    @cached_property
    def _sample(self) -> Sample:
        sample = Sample(self._values, self._observed)
        if self._needs_regressors:
            return with_regressors(sample, regressors_of(self._record))
        return sample

    @property
    def _lags(self) -> Array:
        return np.arange(1, self._nlags + 1)

    def _check_calibration(self, calibration: str | None) -> str:
        if calibration is None:
            return self._published
        check_choice("calibration", calibration, CALIBRATIONS)
        if calibration == "wild" and self._null != NO_CORRELATION:
            raise OptionError(
                f'calibration="wild" flips signs, which leaves {self.method!r} all but '
                'unchanged. Use calibration="permutation".'
            )
        offered = {self._published, "permutation", "resample"}
        if self._null == NO_CORRELATION:
            offered.add("wild")
        if self._published == "asymptotic" and isinstance(
            self._reference(self._lags), ChiSquare | Normal
        ):
            offered.add("normal")
        if calibration not in offered:
            listed = ", ".join(repr(name) for name in CALIBRATIONS if name in offered)
            raise OptionError(f"{self.method!r} has no calibration {calibration!r}. Use {listed}.")
        return calibration

    # Running.

    def run(
        self,
        signif: float = 0.05,
        *,
        calibration: str | None = None,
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
            "asymptotic", "normal", "multiplier", "permutation", "wild", or "resample" for
            the scheme that suits this input and null. The default is the method's
            published one.
        n_resamples : int, optional
            Number of draws: by default 2000 for "multiplier" and 999 otherwise.
        rng : int or numpy.random.Generator, optional
            Seed of the draws. Global random state is never used.
        n_jobs : int, optional
            joblib workers; -1 for all cores. By default, as many threads as BLAS may use,
            or the backend set by ``joblib.parallel_config``. It does not change the result.
        progress : bool, default True
            Show a progress bar once the work has lasted two seconds.
        early_stop : bool, default False
            Stop drawing as soon as a rejection at `signif` is impossible. The decision is
            unchanged, and the p-value is valid but coarser.

        Returns
        -------
        TestResult

        Warns
        -----
        CalibrationWarning
            If the calibration is known to be unreliable for data like these.
        """
        signif = check_between("signif", signif, 0, 1)
        calibration = self._check_calibration(calibration)
        early_stop, generator = check_bool("early_stop", early_stop), check_rng(rng)
        default = 2000 if calibration == "multiplier" else 999
        n_draws = default if n_resamples is None else check_int("n_resamples", n_resamples)
        with Runner(n_jobs, progress, self.method) as runner:
            if calibration in ("asymptotic", "normal"):
                outcome = self._asymptotic(calibration, signif)
            else:
                require(
                    64.0 * n_draws * self._nlags,
                    f"Keeping {n_draws:,} draws",
                    "Lower n_resamples (99,999 resolve p-values to 0.00001)",
                )
                seed = int(generator.integers(2**63))
                calibration, outcome = self._simulate(
                    calibration, signif, n_draws, seed, runner, early_stop
                )
        if np.isnan(outcome.pvalues[-1]):
            raise self._degenerate()
        self._finish(outcome)
        return self._result(outcome, calibration, signif)

    def _degenerate(self) -> DataError:
        return SingularCovarianceError(
            f"The statistic of {self.method!r} is undefined for these data: something that it "
            "builds from them (lags, squares or norms) is constant or collinear. Look for "
            "deterministic or two-valued series, or use fewer lags or another method."
        )

    @cached_property
    def _statistics(self) -> Array:
        try:
            with np.errstate(all="ignore"):
                statistics = np.asarray(self._statistic()(self._sample), dtype=float)
        except np.linalg.LinAlgError as error:
            raise self._degenerate() from error
        if not np.isfinite(statistics[-1]).all():
            raise self._degenerate()
        return statistics

    def _asymptotic(self, calibration: str, signif: float) -> Outcome:
        reference = self._reference(self._lags)
        if calibration == "normal" and isinstance(reference, ChiSquare):
            reference = Normal(reference.df)
        return from_reference(self._statistics, reference, signif)

    def _drawer(self, calibration: str, seed: int) -> tuple[str, Any, list[str]]:
        """The calibration that is used, an object that makes its draws, and notes on it."""
        record, sample = self._record, self._sample
        try:
            refit = refit_of(record, self._null != NO_CORRELATION)
        except np.linalg.LinAlgError:
            refit = None
        estimated = record._facts.fitted or record.model_df > 0 or refit is not None
        if calibration == "resample":
            if self._null != NO_CORRELATION:
                calibration = "permutation"
            elif estimated:
                calibration = "wild"
            else:
                calibration = scheme_for_data(self._evidence, self._observed is not None)
        gaps = self._observed
        if calibration == "permutation" and gaps is not None and gaps.all(1).mean() < 0.5:
            raise MissingDataError(
                "Permutation moves only complete rows, and most rows have a gap. Use "
                'calibration="wild" with a test of serial correlation.'
            )
        if refit is not None:
            notes = [f"Resampling: {refit.description}."]
        else:
            refit = Unfitted(record.values, calibration)
            notes = [trust.ESTIMATION_IGNORED] * estimated
        statistic, shape = self._draw_statistic()
        single = self._single_precision and refit.single_precision and self._well_scaled()
        resampler = Resampler(
            statistic,
            refit,
            calibration,
            replace(sample, values=np.empty((0, 0))),
            self._needs_regressors,
            np.float32 if single else np.float64,
            seed,
            shape,
            self._workspace(),
        )
        return calibration, resampler, notes

    def _draw_statistic(self) -> tuple[Statistic, tuple[int, ...]]:
        statistic = self._statistic()
        if self._statistics.ndim == 2:
            statistic = partial(_largest_series, statistic)
        return statistic, (self._nlags,)

    def _well_scaled(self) -> bool:
        """Whether float32 holds the squares, the centring and the whitening of these data."""
        sd = self._values.std(0)
        if sd.min() < 1e-12 or sd.max() > 1e12 or (np.abs(self._values.mean(0)) > 100 * sd).any():
            return False
        return not self._needs_inverse or bool(self._shares.min() > 1e-3)

    def _simulate(
        self, calibration: str, signif: float, n_draws: int, seed: int, runner: Runner, early: bool
    ) -> tuple[str, Outcome]:
        statistics = self._statistics
        calibration, drawer, notes = self._drawer(calibration, seed)

        def draw(start: int, stop: int) -> Array:
            return drawer.draw(start, stop, runner, (stop - start) / n_draws)

        if early:
            draws = mc.until_settled(draw, statistics[-1].max(), n_draws, signif)
            if len(draws) < n_draws:
                notes.append(
                    f"Stopped after {len(draws)} of {n_draws} draws: the decision was settled."
                )
        else:
            draws = draw(0, n_draws)
        good = np.isfinite(draws[:, -1]).reshape(len(draws), -1).all(1)
        failed = int(np.sum(~good))
        if failed > len(draws) / 2:
            raise DataError(
                f"The refit or the statistic failed in {failed} of {len(draws)} draws. Check "
                "that the model converges, or use the published calibration."
            )
        if failed:
            notes.append(f"{failed} of {len(draws)} refits failed and were left out.")
        if not mc.allowed(len(draws) - failed, signif) and not early:
            notes.append(f"{len(draws) - failed} draws are too few to reject at {signif:g}.")
        outcome = self._from_draws(statistics, draws[good], calibration, signif)
        outcome.notes += notes
        outcome.details["failed_refits"] = failed
        return calibration, outcome

    def _from_draws(
        self, statistics: Array, draws: Array, calibration: str, signif: float
    ) -> Outcome:
        return from_draws(statistics, draws, signif)

    def _trust_key(self) -> str:
        """The name of this test's rules in the trust module."""
        return self.method

    @cached_property
    def _evidence(self) -> Evidence:
        return Evidence(self._record, self._values, self._observed, self._nlags)

    def _doubt(self) -> str | None:
        """Why the published calibration is unreliable for these data, if it is."""
        return trust.published(self._trust_key(), self._evidence)

    def _result(self, outcome: Outcome, calibration: str, signif: float) -> TestResult:
        record = self._record
        problems = list(record._facts.warnings)
        if calibration in ("asymptotic", "normal", "multiplier"):
            doubt = self._doubt()
        else:
            refitted = trust.ESTIMATION_IGNORED not in outcome.notes
            of_correlation = self._null == NO_CORRELATION
            doubt = trust.resampled(
                calibration, of_correlation, refitted, self._self_normalized, self._evidence
            )
        if doubt:
            problems.append(CalibrationWarning(doubt))
        for problem in problems:
            warn(problem)
        notes = [*self._notes, *outcome.notes, *(f"{type(w).__name__}: {w}" for w in problems)]
        return build_result(
            outcome,
            method=self.method,
            title=self._title,
            null_hypothesis=f"{self._null[0].upper()}{self._null[1:]} {self._lag_text()}",
            calibration=calibration,
            signif=signif,
            nobs=self._n,
            names=tuple(record.names),
            sample=(label_text(record.index[0]), label_text(record.index[-1])),
            model=record._facts.label,
            model_df=record.model_df,
            lags=self._tested_lags(),
            notes=tuple(dict.fromkeys(notes)),
        )

    def _tested_lags(self) -> Array:
        return self._period * self._lags

    def _lag_text(self) -> str:
        lags = self._tested_lags()
        if len(lags) == 1:
            return f"at lag {lags[0]}"
        steps = f" in steps of {self._period}" if self._period > 1 else ""
        return f"at lags {lags[0]} to {lags[-1]}{steps}"


class SingleLagTest(WhitenessTest):
    """A test that is defined for lag 1 alone."""

    _usual_lags = 1
    _extra_lags = 0

    def _check(self) -> None:
        if self._nlags != 1:
            raise OptionError(f"{self.method!r} tests lag 1 only; got nlags={self._nlags}.")
        super()._check()
