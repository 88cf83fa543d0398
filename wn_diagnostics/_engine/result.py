"""The one result type."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._numerics.linalg import Array
from .._report.summary import Block, Printable, Summary, format_df, format_number, format_pvalue
from .._utility.checks import check_choice
from .._utility.notes import Note
from .._utility.stored import Stored
from .plan.catalog import methods_with, part_label
from .plan.outcome import DRAW_COUNT, STANDARD_ERROR, Table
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
        Lags tested, rows used and coefficients counted.
    model : str
        Where the residuals came from.
    names : tuple of str
        The series.
    sample : tuple of str
        Labels of the first and last row used.
    notes : tuple of Note
        Rows dropped, assumptions made and any warning.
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

    @property
    def test_statistic(self) -> float:
        """statsmodels' name for `statistic`."""
        return self.statistic

    @property
    def conclusion(self) -> str:
        """It is "reject", "fail to reject", or "inconclusive" with too few draws to reject."""
        if not self._reaches_level:
            return "inconclusive"
        return "reject" if self.pvalue <= self.signif else "fail to reject"

    @property
    def n_resamples(self) -> int | None:
        """The number of draws behind the p-value, or None if it is not resampled."""
        return None if self._draws is None else self._details.get(DRAW_COUNT, len(self._draws))

    @property
    def pvalue_se(self) -> float | None:
        """The Monte Carlo standard error of a resampled p-value."""
        if self._draws is None:
            return None
        plain = np.sqrt(self.pvalue * (1 - self.pvalue) / len(self._draws))
        return float(self._details.get(STANDARD_ERROR) or plain)

    @property
    def null_distribution(self) -> Array | None:
        """The statistic in each draw, or None if the p-value is not resampled."""
        return None if self._draws is None else self._draws.copy()

    @property
    def by_lag(self) -> pd.DataFrame:
        """Statistic, df and p-value of the test over lags 1 to k, for each k that has one."""
        return pd.DataFrame(self._tables["by_lag"]).set_index("lag")

    @property
    def by_series(self) -> pd.DataFrame | None:
        """For tests of each series alone: their statistics and family-wise p-values."""
        if "by_series" not in self._tables:
            return None
        return pd.DataFrame(self._tables["by_series"], index=pd.Index(self.names, name="series"))

    @property
    def pairs(self) -> pd.DataFrame | None:
        """For `max_correlation` and `adaptive`: the 100 strongest lagged correlations.

        Each row is the correlation of `series` with `lagged_series` `lag` rows earlier,
        and a p-value adjusted for the search over all pairs and lags. `adaptive` ranks them by
        their self-normalized score.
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

    def summary(self) -> Summary:
        """Return the result as a table that prints as text, HTML, LaTeX or CSV."""
        blocks = [
            self._main_block(),
            self._parts_block(),
            self._pairs_block(),
            self._series_block(),
        ]
        return Summary(self.title, [block for block in blocks if block is not None], self.notes)

    def _main_block(self) -> Block:
        row = {
            "Statistic": format_number(self.statistic),
            "Critical value": format_number(self.crit_value),
            "p-value": format_pvalue(self.pvalue),
        }
        se = self.pvalue_se
        if se is None:
            row["df"] = format_df(self.df)
            how = f"{self.calibration} ({self.distribution})"
        else:
            row["Monte Carlo s.e."] = f"{se:.1e}" if 0 < se < 1e-4 else f"{se:.4f}"
            how = f"{self.calibration}, {self.n_resamples} draws"
        if self.seed is not None:
            how += f", seed {self.seed}"
        conclusion = f"{self.conclusion} H0" if self._reaches_level else self.conclusion
        lines = [
            f"H0: {self.null_hypothesis}.",
            sample_line_of(self),
            f"Calibration: {how}.",
            f"Conclusion: {conclusion} at the {100 * self.signif:g}% level.",
        ]
        return Block(lines, list(row), [list(row.values())])

    def _parts_block(self) -> Block | None:
        """The parts that `details` holds as ``name_statistic`` and ``name_pvalue``."""
        rows = []
        for key, statistic in self._details.items():
            name = key.removesuffix("_statistic")
            label = part_label(self.method, name, len(self.names))
            if name != key and label is not None and np.ndim(statistic) == 0:
                pvalue = self._details[f"{name}_pvalue"]
                rows.append([label, format_number(statistic), format_pvalue(pvalue)])
        return Block([], ["Part", "Statistic", "p-value"], rows, text_columns=1) if rows else None

    def _pairs_block(self) -> Block | None:
        pairs = self.pairs
        if pairs is None:
            return None
        rows = [
            [series, lagged, str(lag), f"{r:.3f}", format_pvalue(pvalue)]
            for series, lagged, lag, r, pvalue in pairs.head(3).itertuples(index=False)
        ]
        header = ["Series", "Lagged series", "Lag", "Correlation", "Adjusted p"]
        return Block(["Strongest pairs"], header, rows, text_columns=2)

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
        return Block(["Series with the smallest p-values"], header, rows, text_columns=1)

    def plot(self, kind: str | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the result. Needs matplotlib.

        Parameters
        ----------
        kind : str, optional
            By default "stability" for the tests that have it, "null" for the other tests without
            lags, and otherwise "pvalues".

            - "pvalues": the p-value by lag.
            - "null": the null distribution, with the observed value.
            - "stability": for `cusum` and `cusum_squares`, the running sum and its band; for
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
    """What the test kept for plots and advice, beyond its public details."""
    return result._arrays


def lag_text_of(result: TestResult) -> str:
    """The tested lags in words, such as "lags 1 to 10"; empty for a test without lags."""
    return result._lag_text


def sample_line_of(result: TestResult) -> str:
    """The sentence that names the model, the series and the rows."""
    series = result.names[0] if len(result.names) == 1 else f"{len(result.names)} series"
    first, last = result.sample
    return f"Sample: {result.model}; {series}, {result.nobs} rows, {first} to {last}."


def plotted(result: TestResult) -> "Plotted":
    """The result as the plain values that the plots draw. It imports matplotlib."""
    from .._report.plots import Plotted

    by_lag = result._tables["by_lag"]
    shared = {name: getattr(result, name) for name in Plotted._fields[5:]}
    return Plotted(
        by_lag["lag"],
        by_lag["pvalue"],
        result._draws,
        result._arrays,
        **shared,
        methods_with=methods_with,
    )
