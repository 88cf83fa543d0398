"""The class `TestResult`, which every test returns, and the tables of its summary."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._numerics.linalg import Array
from .._report.summary import (
    Block,
    Printable,
    Summary,
    format_df,
    format_number,
    format_pvalue,
    note_line,
)
from .._utility.checks import check_choice, lag_text
from .._utility.keywords import checks_keywords
from .._utility.notes import Note
from .._utility.stored import PACKAGE, Stored
from . import wording
from .plan.catalog import (
    citations_of,
    hypothesis_and_remarks,
    is_own_test,
    methods_with,
    part_label,
)
from .plan.outcome import BOTH_TESTS, REPLICATION_COUNT, STANDARD_ERROR, Table
from .plan.plan import Trait

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._report.plots import Plotted


@dataclass(frozen=True, eq=False, repr=False)
class TestResult(Stored, Printable):
    """The outcome of any test. It is frozen and picklable, and holds no fitted model.

    Attributes
    ----------
    statistic, pvalue, crit_value, signif : float
        The null is rejected when ``pvalue <= signif``.
    df : number, pair of numbers or None
        Degrees of freedom of a chi-square or F calibration.
    method, title, null_hypothesis, calibration, distribution : str
        What was tested and how. `calibration` is the one used, never "auto" or "resample".
    nlags, nobs, model_df : int
        The numbers of lags tested, of observations, and of estimated AR and MA coefficients.
    model : str
        The model that the residuals are from, or "data" for a table.
    names : tuple of str
        The names of the series.
    sample : tuple of str
        The labels of the first and last observation.
    notes : tuple of Note
        The observations dropped, the assumptions made, and any warning.
    seed : int or None
        The integer that repeats this result when it is passed as `rng`. It is None if `rng` was
        a Generator, or if the test used no random numbers.

    See Also
    --------
    test_whiteness : Returns it.

    Examples
    --------
    >>> data = sm.datasets.macrodata.load_pandas().data
    >>> growth = 100 * np.log(data[["realgdp", "realcons", "realinv"]]).diff().dropna()
    >>> fit = sm.tsa.VAR(growth.to_numpy()).fit(2)
    >>> result = fit.test_whiteness(method="hosking", nlags=12)
    >>> round(result.statistic, 3), result.df, round(result.pvalue, 4)
    (112.018, 90, 0.0579)
    """

    __test__ = False

    statistic: float
    pvalue: float
    crit_value: float
    signif: float
    df: float | tuple[float, float] | None
    method: str
    title: str
    null_hypothesis: str
    calibration: str
    distribution: str
    nlags: int
    nobs: int
    model_df: int
    model: str
    names: tuple[str, ...]
    sample: tuple[str, str]
    notes: tuple[Note, ...]
    _draws: Array | None = field(default=None)
    _tables: dict[str, Table] = field(default_factory=dict)
    _details: dict[str, Any] = field(default_factory=dict)
    _arrays: dict[str, Any] = field(default_factory=dict)
    _reaches_level: bool = True
    _lag_text: str = ""
    seed: int | None = None
    _version: str = ""
    """The version that computed the result. Releases before 0.5.0 did not store it."""

    @property
    def test_statistic(self) -> float:
        """statsmodels' name for `statistic`."""
        return self.statistic

    @property
    def conclusion(self) -> str:
        """One of "reject", "fail to reject", or "inconclusive" if the replications are too few."""
        if not self._reaches_level:
            return "inconclusive"
        return "reject" if self.pvalue <= self.signif else "fail to reject"

    @property
    def n_resamples(self) -> int | None:
        """The number of bootstrap replications, or None if the p-value is not resampled."""
        return (
            None if self._draws is None else self._details.get(REPLICATION_COUNT, len(self._draws))
        )

    @property
    def pvalue_se(self) -> float | None:
        """The Monte Carlo standard error of a resampled p-value."""
        if self._draws is None:
            return None
        plain = np.sqrt(self.pvalue * (1 - self.pvalue) / len(self._draws))
        return float(self._details.get(STANDARD_ERROR) or plain)

    @property
    def null_distribution(self) -> Array | None:
        """The statistic in each replication, or None if the p-value is not resampled."""
        return None if self._draws is None else self._draws.copy()

    @property
    def by_lag(self) -> pd.DataFrame:
        """Statistic, df and p-value of the test over lags 1 to k, for each k that has one."""
        return pd.DataFrame(self._tables["by_lag"]).set_index("lag")

    @property
    def by_series(self) -> pd.DataFrame | None:
        """For a test of each series separately, their statistics and adjusted p-values."""
        if "by_series" not in self._tables:
            return None
        return pd.DataFrame(self._tables["by_series"], index=pd.Index(self.names, name="series"))

    @property
    def pairs(self) -> pd.DataFrame | None:
        """For `max_correlation` and `adaptive`: the 100 strongest lagged correlations.

        Each row is the correlation of `series` with `lagged_series` `lag` periods earlier,
        and a p-value adjusted for the search over all pairs and lags. `adaptive` ranks them by
        their heteroskedasticity-robust t statistic.
        """
        return pd.DataFrame(self._tables["pairs"]) if "pairs" in self._tables else None

    @property
    def details(self) -> dict[str, Any]:
        """Figures particular to the method, such as the bandwidth; each test lists its own."""
        return {
            name: value.copy() if isinstance(value, np.ndarray | list) else value
            for name, value in self._details.items()
        }

    def to_frame(self) -> pd.DataFrame:
        """Return the result as one row, to be concatenated with others."""
        columns = "method statistic df pvalue crit_value signif conclusion calibration nlags nobs"
        return pd.DataFrame([{name: getattr(self, name) for name in columns.split()}])

    @property
    def references(self) -> tuple[str, ...]:
        """The full citations of the test, followed by those of its bootstrap, if any.

        The default test is this package's own, so they are the papers that it builds on. A test
        that you have registered yourself has none.
        """
        return tuple(citation.full for citation in wording.all_citations(_reported(self)))

    def describe(self) -> str:
        """Return a paragraph that reports the test in a paper.

        It names the test and its source, the sample, the null hypothesis, the decision, and how
        the p-value was computed. It ends with any warning. `references` has the full citations.

        Examples
        --------
        >>> flow = sm.datasets.nile.load_pandas().data["volume"]
        >>> for sentence in wn.test_whiteness(flow, "jarque_bera").describe().split(". ")[1:3]:
        ...     print(sentence)  # doctest: +ELLIPSIS
        At the 5% level it does not reject the null hypothesis that the errors are normal (...)
        The p-value is from the asymptotic chi-square distribution
        """
        return wording.paragraph(_reported(self))

    def summary(self) -> Summary:
        """Return the result as a table that prints as text, HTML, LaTeX or CSV."""
        reported = _reported(self)
        further = [
            self._lags_block(),
            self._retest_block(reported),
            self._parts_block(),
            self._pairs_block(),
            self._series_block(),
        ]
        blocks = [self._main_block(reported), *(block for block in further if block is not None)]
        return Summary(self.title, blocks)

    def _main_block(self, reported: wording.Reported) -> Block:
        row = {"Statistic": format_number(self.statistic)}
        if self.df is not None:
            row["df"] = format_df(self.df)
        row["p-value"] = format_pvalue(self.pvalue)
        if (se := self.pvalue_se) is not None:
            row["Monte Carlo s.e."] = f"{se:.1e}" if 0 < se < 1e-4 else f"{se:.4f}"
        # Each of two combined tests is run at half the level.
        level = self.signif / 2 if reported.has_note(wording.RETEST_COMBINED) else self.signif
        critical = format_number(self.crit_value) if np.isfinite(self.crit_value) else "-"
        row[f"{100 * level:.4g}% critical value"] = critical
        conclusion = wording.conclusion_line(reported)
        each_lag = wording.single_lag_sentences(reported)
        below = [
            conclusion,
            *each_lag,
            *map(note_line, wording.other_notes(reported)),
            *wording.bootstrap_sentences(reported),
            *reported.remarks,
            *wording.reference_lines(reported),
        ]
        failed = [conclusion] if self.conclusion == "reject" else []
        return Block(
            [f"H0: {wording.hypothesis(reported)}", wording.model_line(reported)],
            list(row),
            [list(row.values())],
            below=below,
            failed_lines=failed + (each_lag if reported.rejected_lags else []),
        )

    @property
    def _tests_lags_singly(self) -> bool:
        """Whether each row of `by_lag` tests that lag alone, and there are several."""
        lags = self._tables["by_lag"]["lag"]
        return len(lags) > 1 and self.null_hypothesis.endswith(f" at lag {lags[-1]}")

    def _lags_block(self) -> Block | None:
        if not self._tests_lags_singly:
            return None
        by_lag = self.by_lag
        columns = {"Lag": map(str, by_lag.index), "Statistic": map(format_number, by_lag.statistic)}
        if isinstance(self.df, tuple):
            columns["df"] = map(format_df, zip(by_lag.df, by_lag.df_denominator, strict=True))
        elif self.df is not None:
            columns["df"] = map(format_df, by_lag.df)
        columns["p-value"] = map(format_pvalue, by_lag.pvalue)
        rejected = np.flatnonzero(by_lag.pvalue <= self.signif).tolist()
        return Block(
            ["Each lag separately (p-values not adjusted for the number of lags)"],
            list(columns),
            [list(row) for row in zip(*columns.values(), strict=True)],
            failed_cells=[(row, len(columns) - 1) for row in rejected],
        )

    def _retest_block(self, reported: wording.Reported) -> Block | None:
        if reported.retest is None:
            return None
        rows = [
            [sample, format_number(statistic), format_pvalue(pvalue)]
            for sample, (statistic, pvalue, _) in zip(
                ["With the outliers", "Without the outliers"], reported.retest, strict=True
            )
        ]
        heading = "Retest without the outliers"
        if reported.has_note(wording.RETEST_COMBINED):
            heading += " (the p-value above is twice the smaller of these two: Bonferroni)"
        header = ["Sample", "Statistic", "p-value"]
        below = wording.source_of_retest(reported)
        return Block([heading], header, rows, text_columns=1, below=below)

    def _parts_block(self) -> Block | None:
        """Tabulate the components in `details`: ``name_statistic`` and ``name_pvalue``."""
        rows = []
        for key, statistic in self._details.items():
            name = key.removesuffix("_statistic")
            label = part_label(self.method, name, len(self.names))
            if name != key and label is not None and np.ndim(statistic) == 0:
                pvalue = self._details[f"{name}_pvalue"]
                rows.append([label, format_number(statistic), format_pvalue(pvalue)])
        title = "Component tests (p-values not adjusted for multiple testing)"
        return Block([title], ["Component", "Statistic", "p-value"], rows, 1) if rows else None

    def _pairs_block(self) -> Block | None:
        pairs = self.pairs
        if pairs is None:
            return None
        rows = [
            [series, lagged, str(lag), f"{r:.3f}", format_pvalue(pvalue)]
            for series, lagged, lag, r, pvalue in pairs.head(3).itertuples(index=False)
        ]
        header = ["Series", "Lagged series", "Lag", "Correlation", "Adjusted p"]
        return Block(
            ["Strongest correlations (p-values adjusted for all pairs and lags)"],
            header,
            rows,
            text_columns=2,
        )

    def _series_block(self) -> Block | None:
        by_series = self.by_series
        if by_series is None or len(by_series) == 1:
            return None
        worst = by_series.sort_values(["adjusted_pvalue", "statistic"], ascending=[True, False])
        rows = [
            [str(name), format_number(each.statistic), format_pvalue(each.adjusted_pvalue)]
            for name, each in worst.head(10).iterrows()
        ]
        header = ["Series", "Statistic", "Adjusted p"]
        return Block(
            ["Series with the smallest p-values (adjusted for the number of series)"],
            header,
            rows,
            text_columns=1,
        )

    @checks_keywords
    def plot(self, kind: str | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the result. Needs matplotlib.

        Parameters
        ----------
        kind : str, optional
            By default "stability" for the tests that have it, "null" for the other tests without
            lags, and otherwise "pvalues".

            - "pvalues": the p-value by lag.
            - "null": the null distribution, with the observed value.
            - "stability": for `cusum` and `cusum_squares`, the cumulative sum and its band; for
              `sup_f`, the statistic at each date, with Bai and Perron's breaks. It has a panel for
              each series, or on a given `ax` shows the least stable.
            - "correlations", "correlogram": for `adaptive` and `max_correlation`, a heat map or a
              grid of the cross-correlations, with simultaneous bands.
            - "norm": for the norm tests, the norm and its autocorrelations.
            - "qq": for tests of normality and of the distribution, a QQ plot.
            - "value_at_risk": the returns, with their bound and its exceedances.
        ax : matplotlib.axes.Axes, optional
            Where to draw. "correlogram" and "norm" have several panels and take none.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        OptionError
            If the result has no plot of that kind.
        """
        from .._report import plots

        if kind is None:
            kind = self._usual_plot()
        return plots.KINDS[check_choice("kind", kind, plots.KINDS)](plotted(self), ax)

    def _usual_plot(self) -> str:
        if Trait.PATH.value in self._arrays:
            return "stability"
        has_null = self._draws is not None or "reference" in self._arrays
        return "null" if has_null and not self.nlags else "pvalues"

    def __repr__(self) -> str:
        return (
            f"<TestResult {self.method}: statistic={format_number(self.statistic)}, "
            f"pvalue={format_pvalue(self.pvalue)}, {self.conclusion}>"
        )


Evaluated = tuple[TestResult, list[Warning]]
"""The result, and the warnings that a public call should raise."""


def arrays_of(result: TestResult) -> dict[str, Any]:
    """Return the private arrays that the test stored for plots and advice."""
    return result._arrays


def lag_text_of(result: TestResult) -> str:
    """The tested lags in words, such as "lags 1 to 10"; empty for a test without lags."""
    return result._lag_text


def sample_line_of(result: TestResult) -> str:
    """Return the line that names the model, the series and the sample."""
    return wording.model_line(_reported(result))


def _reported(result: TestResult) -> wording.Reported:
    """Collect the values from which the result is put into words."""
    rejected_lags = None
    if result._tests_lags_singly:
        by_lag = result._tables["by_lag"]
        rejected = by_lag["lag"][by_lag["pvalue"] <= result.signif]
        rejected_lags = lag_text(rejected) if len(rejected) else ""
    hypothesis, remarks = hypothesis_and_remarks(result)
    values: dict[str, Any] = {
        "software": f"{PACKAGE} {result._version}".strip(),
        "citations": citations_of(result.method, result.title),
        "null_hypothesis": hypothesis,
        "remarks": remarks,
        "is_own": is_own_test(result.method),
        "retest": result._arrays.get(BOTH_TESTS),
        "rejected_lags": rejected_lags,
    }
    fields = wording.Reported._fields
    return wording.Reported(*(values[f] if f in values else getattr(result, f) for f in fields))


def plotted(result: TestResult) -> "Plotted":
    """Collect the values that the plots need. This imports matplotlib."""
    from .._report.plots import Plotted

    by_lag = result._tables["by_lag"]
    shared = {name: getattr(result, name) for name in Plotted._fields[6:]}
    combined = None
    if any(note.startswith(wording.RETEST_COMBINED) for note in result.notes):
        own, retest = result._arrays[BOTH_TESTS]
        combined = own[1], retest[1]
    return Plotted(
        by_lag["lag"],
        by_lag["pvalue"],
        result._draws,
        result._arrays,
        **shared,
        methods_with=methods_with,
        combined=combined,
    )
