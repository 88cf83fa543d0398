"""The class `Screen`, which holds, prints and plots the results of `screen`."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._core import NO_MODEL, Residuals
from ..._diagnosis.battery import diagnose
from ..._numerics.linalg import Array
from ..._report.summary import Block, Printable, Summary, format_pvalue
from ..._utility.checks import check_choice, check_int, listing
from ..._utility.exceptions import CalibrationWarning, DataError, OptionError
from ..._utility.notes import Note
from ..._utility.stored import Stored
from .collection import PROBLEMS, REASONS, Collection, time_index
from .components import FAULTS, Findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..._diagnosis.report import Report

# More panels than this are too small to read.
MOST_PLOTTED = 30


@dataclass(frozen=True, eq=False, repr=False)
class Screen(Stored, Printable):
    """The outcome of `screen`. It is picklable, and holds the errors but no fitted model.

    Attributes
    ----------
    fdr : float
        A series is flagged when its adjusted p-value is at most this.
    notes : tuple of Note
        How the input was read, and any warning.

    See Also
    --------
    screen

    Examples
    --------
    >>> errors = pd.DataFrame(np.random.default_rng(0).standard_normal((120, 3)) + [0, 1, 0])
    >>> result = wn.screen(errors.set_axis(["tea", "rice", "salt"], axis=1))
    >>> result.worst()[["series", "fault"]].to_numpy().tolist()
    [['rice', 'bias']]
    >>> result.residuals("rice").values.shape
    (120, 1)
    """

    fdr: float
    notes: tuple[Note, ...]
    _collected: dict[str, Array]
    _found: dict[str, Array]
    _adjusted: Array
    _period: int | None = None

    @property
    def _collection(self) -> Collection:
        return Collection(**self._collected)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each series, model and horizon.

        ``fault`` is "bias", "correlation" or "season" in a flagged row, and empty in one that
        passed. Where ``tested`` is False it names the problem with the data, ``reason`` explains
        it, and the statistics are missing. ``lag`` is that of a flagged correlation or season, and
        otherwise 0. ``mean_error`` is actual minus forecast, and ``autocorrelation`` is at the
        first lag that does not overlap. The p-values of the three separate tests are not adjusted.
        """
        collection = self._collection
        findings = Findings(**self._found)
        flagged = self._adjusted <= self.fdr
        problems = np.array(PROBLEMS, object)[collection.problems]
        reasons = np.array(["", *REASONS.values()], object)[collection.problems]
        columns = {
            "series": pd.Series(collection.series).infer_objects(),
            "model": collection.models,
            "horizon": collection.horizons,
            "nobs": collection.lengths,
            "pvalue": findings.pvalues,
            "adjusted_pvalue": self._adjusted,
            "flagged": flagged,
            "fault": np.where(flagged, np.array(FAULTS, object)[findings.faults], problems),
            "lag": np.where(flagged, findings.lags, 0),
            "mean_error": findings.means,
            "autocorrelation": findings.correlations,
            **{f"{fault}_pvalue": findings.by_fault[:, at] for at, fault in enumerate(FAULTS)},
            "tested": collection.problems == 0,
            "reason": np.where(collection.details == "", reasons, collection.details),
        }
        return pd.DataFrame(columns, copy=True)

    def worst(self, count: int | None = 10) -> pd.DataFrame:
        """Return the flagged rows of `to_frame` with the smallest p-values; None gives all."""
        frame = self.to_frame()
        flagged = frame[frame["flagged"]].sort_values("pvalue", kind="stable")
        return flagged if count is None else flagged.head(check_int("count", count))

    def summary(self, count: int | None = 10) -> Summary:
        """Return the counts by model, the `count` worst series, and those not tested."""
        frame = self.to_frame()
        unit = "series"
        if frame["series"].duplicated().any():
            unit = "combinations of series, model and horizon"
        lines = [
            "H0: the errors have no bias, autocorrelation or seasonality",
            f"Flagged {frame['flagged'].sum():,} of {frame['tested'].sum():,} {unit}, at a false "
            f"discovery rate of {100 * self.fdr:g}% (Benjamini and Hochberg, 1995).",
        ]
        blocks = [_by_model(frame, lines)]
        if frame["flagged"].any():
            blocks.append(_listed(self.worst(count), int(frame["flagged"].sum())))
        if not frame["tested"].all():
            blocks.append(_not_tested(frame[~frame["tested"]]))
        return Summary("Screen of forecast errors", blocks, self.notes)

    def _row(self, series: Any, model: str | None, horizon: int | None) -> int:
        """Return the row of `to_frame` that matches and has the smallest p-value."""
        collection = self._collection
        rows = np.arange(len(collection.series))
        for argument, wanted, labels in [
            ("series", series, collection.series),
            ("model", model, collection.models),
            ("horizon", horizon, collection.horizons),
        ]:
            if wanted is None and argument != "series":
                continue
            known = labels[rows].tolist()
            matches = [label == wanted for label in known]
            if not any(matches):
                matches = [str(label) == str(wanted) for label in known]
            if not any(matches):
                choices = listing(map(repr, dict.fromkeys(known)))
                raise OptionError(f"Unknown {argument} {wanted!r}. Choose from {choices}.")
            rows = rows[matches]
        return int(rows[np.argsort(self._found["pvalues"][rows], kind="stable")[0]])

    def _errors(self, row: int) -> pd.Series:
        collection = self._collection
        rows = np.arange(collection.lengths[row])
        times = collection.times[collection.time_starts[row] + rows]
        index = time_index(times, collection.has_dates[row])
        return pd.Series(collection.errors[collection.starts[row] + rows], index)

    def residuals(
        self, series: Any, model: str | None = None, horizon: int | None = None
    ) -> Residuals:
        """Return the errors of one series, with their dates and overlap, for any test.

        Where the series has several models or horizons and the arguments leave a choice, the
        one with the smallest p-value is taken. If the screen could not test the series, every
        test of these errors raises a `CalibrationWarning` with the reason.
        """
        collection = self._collection
        row = self._row(series, model, horizon)
        if not collection.lengths[row]:
            raise DataError(f"Series {series!r} has no errors. Its row in to_frame() says why.")
        periods = [int(period) for period in collection.periods[row] if period]
        info = replace(
            NO_MODEL,
            label=f"{collection.models[row]} at horizon {collection.horizons[row]}",
            period=periods[0] if periods else None,
            other_periods=tuple(periods[1:]),
            horizon=int(collection.overlaps[row]) + 1,
            named_periods=None if self._period is None else tuple(periods),
        )
        if problem := PROBLEMS[collection.problems[row]]:
            message = f"The screen could not test series {series!r}. {REASONS[problem]}"
            info = replace(info, warnings=(CalibrationWarning(message),))
        return Residuals(self._errors(row), [str(collection.series[row])], model=info)

    def diagnose(
        self, series: Any, model: str | None = None, horizon: int | None = None, **options: Any
    ) -> "Report":
        """Return the `diagnose` report on the errors that `residuals` returns.

        `options` go to `diagnose`. For advice in the terms of a fitted model's own arguments,
        pass that fit to `diagnose` instead.
        """
        return diagnose(self.residuals(series, model, horizon), **options)

    def plot(self, kind: str = "worst", count: int = 6) -> "Figure":
        """Draw the result. Needs matplotlib.

        Parameters
        ----------
        kind : {"worst", "pvalues"}
            The errors and autocorrelations of the series with the smallest p-values; or all
            p-values in order, against their expected values under the null hypothesis.
        count : int, default 6
            The number of series that "worst" draws, up to 30.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..._report import screen_plots

        check_choice("kind", kind, ("worst", "pvalues"))
        if check_int("count", count) > MOST_PLOTTED:
            raise OptionError(f"count must be at most {MOST_PLOTTED}; got {count}.")
        frame = self.to_frame()
        frame = frame[frame["tested"]].sort_values("pvalue", kind="stable")
        if frame.empty:
            raise DataError("No series was tested, so there is nothing to plot.")
        if kind == "pvalues":
            pvalues = frame["pvalue"].to_numpy()
            return screen_plots.pvalues(pvalues, frame["flagged"].to_numpy(), self.fdr)
        panels = [
            screen_plots.Panel(
                series=str(row.series),
                model=row.model,
                horizon=row.horizon,
                finding=row.fault or "not flagged",
                adjusted_pvalue=row.adjusted_pvalue,
                errors=self._errors(row.Index),
                overlap=int(self._collection.overlaps[row.Index]),
                lag=row.lag,
            )
            for row in frame.head(count).itertuples()
        ]
        return screen_plots.worst(panels)


def _by_model(frame: pd.DataFrame, lines: list[str]) -> Block:
    counted = {
        "Tested": frame["tested"],
        "Flagged": frame["flagged"],
        **{fault.capitalize(): frame["fault"] == fault for fault in FAULTS},
        "Not tested": ~frame["tested"],
    }
    counts = pd.DataFrame(counted).groupby(frame["model"], sort=False).sum()
    rows = [[model, *(f"{x:,}" for x in row)] for model, *row in counts.itertuples()]
    return Block(lines, ["Model", *counted], rows, text_columns=1)


def _listed(worst: pd.DataFrame, flagged: int) -> Block:
    rows = [
        [
            str(row.series),
            row.model,
            f"{row.fault}, lag {row.lag}" if row.lag else row.fault,
            str(row.horizon),
            str(row.nobs),
            f"{row.mean_error:.3g}",
            format_pvalue(row.adjusted_pvalue),
        ]
        for row in worst.itertuples()
    ]
    title = "Flagged" if len(rows) == flagged else f"The {len(rows)} with the smallest p-values"
    header = ["Series", "Model", "Finding", "Horizon", "Obs.", "Mean error", "Adjusted p"]
    failed = [(at, header.index("Finding")) for at in range(len(rows))]
    return Block([title], header, rows, text_columns=3, failed_cells=failed)


def _not_tested(frame: pd.DataFrame) -> Block:
    lines = [
        f"Not tested, {fault} ({listing(rows['series'].unique(), 3)}): {rows['reason'].iloc[0]}"
        for fault, rows in frame.groupby("fault", sort=False)
    ]
    return Block(lines)
