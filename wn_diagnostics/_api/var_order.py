"""Selects the lag order of a VAR by testing the residuals of increasing orders."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from statsmodels.tsa.vector_ar.var_model import VAR

from .._core import observed_cells
from .._engine.plan.plan import Settings
from .._engine.result import TestResult
from .._engine.retest import Figures, both_tests, outliers_note, separate_tests
from .._engine.run import evaluate
from .._methods.adaptive import AdaptiveTest
from .._methods.base import job_of
from .._models.prepare import check_nobs, get_residuals
from .._report.summary import Block, Printable, Summary, format_number, format_pvalue, seed_notes
from .._utility.checks import check_choice, check_int, seeded
from .._utility.citations import cites
from .._utility.exceptions import MissingDataError, UnknownOptionError, UnsupportedInputError
from .._utility.keywords import CalibrationName, Missing
from .._utility.stored import Stored
from .method_names import MethodName
from .whiteness import test_whiteness

TOO_FEW_REPLICATIONS = (
    "No order was chosen: there are too few bootstrap replications to reject. Raise n_resamples."
)


def _deciding(result: TestResult) -> Figures:
    """Return the figures that decide the order: those of the retest without outliers, if any.

    More lags cannot remove a rejection that outliers cause.
    """
    return separate_tests(result)[-1]


def _conclusion(result: TestResult) -> str:
    if result.conclusion == "inconclusive":
        return result.conclusion
    return "reject" if _deciding(result).pvalue <= result.signif else "fail to reject"


@dataclass(frozen=True, eq=False, repr=False)
class OrderSelection(Stored, Printable):
    """The order that `select_var_order` chose, and the test of each order that it tried.

    Attributes
    ----------
    order : int or None
        The smallest order that was not rejected. It is None if all were, or if a test was
        inconclusive, which ends the search.
    results : tuple of TestResult
        The test of each order that was tried, from 0.
    notes : tuple of str
    """

    order: int | None
    results: tuple[TestResult, ...]
    notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each order that was tried.

        Where outliers were set aside, ``conclusion`` follows ``pvalue_without_episode``.
        """
        rows = pd.concat([result.to_frame() for result in self.results], ignore_index=True)
        if any(map(both_tests, self.results)):
            rows["pvalue_without_episode"] = [_deciding(each).pvalue for each in self.results]
            rows["conclusion"] = list(map(_conclusion, self.results))
        return rows.rename_axis("order")

    def summary(self) -> Summary:
        """Return the orders as a table that prints as text, HTML, LaTeX or CSV."""
        first = self.results[0]
        if self.order is not None:
            chosen = f"VAR({self.order}) is the lowest order that is not rejected"
        elif self.results[-1].conclusion == "inconclusive":
            chosen = f"the test of VAR({len(self.results) - 1}) is inconclusive"
        else:
            chosen = "every order tried is rejected"
        rows = [
            [
                f"VAR({order})",
                _conclusion(r),
                str(r.nlags),
                format_number(_deciding(r).statistic),
                format_pvalue(_deciding(r).pvalue),
            ]
            for order, r in enumerate(self.results)
        ]
        header = ["Model", f"At {100 * first.signif:g}%", "Lags", "Statistic", "p-value"]
        return Summary(
            "VAR order selection",
            [Block([f"{first.title}: {chosen}."], header, rows, 2)],
            [*seed_notes(result.seed for result in self.results), *self.notes],
        )


@cites("García-Hiernaux (2013)")
def select_var_order(
    data: Any,
    max_order: int = 8,
    *,
    method: MethodName | str | None = None,
    trend: str = "c",
    calibration: CalibrationName | None = "resample",
    missing: Missing = "raise",
    **options: Any,
) -> OrderSelection:
    """Find the smallest VAR order at which the null of white residuals is not rejected.

    The procedure is that of section 5 of García-Hiernaux (2013).

    Parameters
    ----------
    data : table
        Two or more series, with one row for each observation.
    max_order : int, default 8
        The last order to try.
    method : str, optional
        Any method of `test_whiteness`. The default is "adaptive", as in `diagnose`, or
        "subspace" if one of its own options is given.
    trend : {"c", "n", "ct", "ctt"}
        As in statsmodels' VAR.
    calibration : str, default "resample"
        See `test_whiteness`. The default is a bootstrap, because a conservative asymptotic test
        would stop at too low an order.
    missing, **options
        See `test_whiteness`. A given `nlags` is raised to one more than the order when it would
        leave no degrees of freedom.

    Returns
    -------
    OrderSelection

    Raises
    ------
    UnsupportedInputError
        If `data` is a fitted model or a single series.
    MissingDataError
        If it has missing values inside the sample.

    See Also
    --------
    diagnose : Looks for other misspecification in the chosen model.

    Examples
    --------
    >>> errors = np.random.default_rng(0).standard_normal((200, 2))
    >>> wn.select_var_order(wn.simulation.autoregression([0.5], errors), rng=0).order
    1
    """
    if "maxlags" in options:
        raise UnknownOptionError(
            "select_var_order has no option 'maxlags'. Did you mean 'max_order'?"
        )
    max_order = check_int("max_order", max_order, 0)
    check_choice("trend", trend, ("c", "n", "ct", "ctt"))
    residuals = get_residuals(data, missing=missing)
    if observed_cells(residuals) is not None:
        raise MissingDataError(
            "select_var_order fits by least squares, so it needs complete data. Fill the missing "
            'values, or fit VARMAX models and test those with missing="pairwise".'
        )
    p = len(residuals.names)
    if not residuals.model.is_data or p < 2:
        raise UnsupportedInputError("select_var_order takes a table of two or more series.")
    model = VAR(pd.DataFrame(residuals.values, columns=list(residuals.names)))
    nlags = options.pop("nlags", None)
    options["calibration"] = calibration
    options["rng"] = seeded(options.get("rng"))
    if method is None:
        own = options.keys() & {"statistic", "past", "future", "lag_weights"}
        published = calibration in (None, "asymptotic", "normal")
        method = "subspace" if own or published else "adaptive"
    results = []
    for order in range(max_order + 1):
        check_nobs(residuals, (order + 1) * (p + 1) + 3, f"A VAR({order})", "Lower max_order.")
        fit = residuals if order == 0 and trend == "n" else model.fit(order, trend=trend)
        # The VAR was fitted without dates, as statsmodels needs evenly spaced ones. Restore them.
        fit = replace(get_residuals(fit), index=residuals.index[order:])
        lags = None if nlags is None else max(check_int("nlags", nlags), order + 1)
        results.append(test_whiteness(fit, method, lags, **options))
        if results[-1].conclusion == "inconclusive":
            return OrderSelection(None, tuple(results), (TOO_FEW_REPLICATIONS,))
        if _conclusion(results[-1]) != "reject":
            return OrderSelection(
                order,
                tuple(results),
                _notes_on_outliers(results) + _notes_on_choice(fit, results[-1], nlags, options),
            )
    return OrderSelection(None, tuple(results), _notes_on_outliers(results))


def _notes_on_outliers(results: list[TestResult]) -> tuple[str, ...]:
    labels = [each.details["episode"] for each in results if "episode" in each.details]
    notes: list[str] = [outliers_note(labels[-1])] if labels else []
    if retested := [f"VAR({order})" for order, each in enumerate(results) if both_tests(each)]:
        notes.append(
            f"The order was chosen without the outliers: the figures for {', '.join(retested)} "
            "are those of the retest."
        )
    return tuple(notes)


def _notes_on_choice(
    fit: Any, result: TestResult, nlags: int | None, options: dict
) -> tuple[str, ...]:
    notes = ["Only serial correlation was tested; diagnose also checks for other problems."]
    usual = result
    if result.method != "adaptive" or nlags is not None:
        shared = {k: options[k] for k in options.keys() & {"signif", "rng", "n_jobs", "progress"}}
        usual = evaluate(job_of(AdaptiveTest(fit)), Settings(**shared))[0]
    if usual.conclusion == "reject":
        reason = "it also tests the fit with the outliers. Add a dummy variable for each of them"
        if _conclusion(usual) == "reject":
            reason = (
                "it uses the adaptive test at its default lags. Leave out method and nlags to "
                "choose the order by that test"
            )
        pvalue = format_pvalue(usual.pvalue)
        notes.append(f"diagnose rejects this order (p = {pvalue}), as {reason}.")
    return tuple(notes)
