"""The function `screen`, which reads the input, tests each series and adjusts the p-values."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from ..._tables.columns import Names
from ..._tables.forecasts import columns_of, unread_forecasts
from ..._tables.frames import is_table
from ..._utility.checks import check_between, check_int
from ..._utility.citations import cites
from ..._utility.exceptions import CalibrationWarning, DataError, OptionError
from ..._utility.keywords import checks_keywords
from ..._utility.notes import Note, as_notes, warn
from ..._utility.parallel import Runner
from .blocks import screen_blocks
from .collection import PROBLEMS, REASONS, Collection, Messages
from .from_fits import from_fits
from .from_statsforecast import from_statsforecast, is_statsforecast
from .from_tables import check_names, from_long_table, from_wide_table
from .result import Screen

# With fewer non-overlapping errors, the power against a correlation of 0.6 is below one half.
FEW_NON_OVERLAPPING = 24


def _members(data: Any) -> Mapping[Any, Any] | None:
    """Return the fits or series by name, or None if `data` is a table."""
    if isinstance(data, Mapping):
        if not data:
            raise DataError("The dict is empty. Give it a fit or a series for each name.")
        return data
    if isinstance(data, list | tuple) and len(data):
        is_row = np.isscalar(data[0]) or isinstance(data[0], list | tuple)
        return None if is_row else dict(enumerate(data))
    return None if is_table(data) else {None: data}


def _collect(
    data: Any,
    names: Names,
    models: Sequence[Hashable] | None,
    horizon: int | None,
    messages: Messages,
) -> Collection:
    columns = columns_of(data, names)
    if columns is not None:
        check_names(columns, names)
        if names.time in columns:
            return from_long_table(columns, names, models, horizon, messages)
        messages.warnings += unread_forecasts(columns, names)
    if models is not None:
        raise OptionError(
            f"models names the forecasts in a table with a column {names.time!r}. Leave it out "
            "for other input, or set time_col."
        )
    if is_statsforecast(data):
        return from_statsforecast(data, horizon, messages)
    if (members := _members(data)) is not None:
        return from_fits(members, horizon, messages)
    return from_wide_table(data, horizon)


def _note_low_power(collection: Collection, messages: Messages) -> None:
    """Add a note or warning where the screen has little or no power."""
    tested = collection.problems == 0
    if not tested.any():
        commonest = PROBLEMS[np.bincount(collection.problems).argmax()]
        message = f"No series could be tested ({commonest}). {REASONS[commonest]}"
        messages.warnings.append(CalibrationWarning(message))
        return
    non_overlapping = (collection.lengths / (collection.overlaps + 1))[tested]
    if few := int(np.sum(non_overlapping < FEW_NON_OVERLAPPING)):
        messages.notes.append(
            f"{few:,} of the series tested have fewer than {FEW_NON_OVERLAPPING} errors that do "
            "not overlap, so the tests have little power for them."
        )
    if not collection.periods.any() and not collection.has_dates.any():
        messages.notes.append(
            "The observations have no dates, so seasonality was not tested. Pass period to test it."
        )


@checks_keywords
@cites("Benjamini and Hochberg (1995)", "Simes (1986)")
def screen(
    data: Any,
    fdr: float = 0.05,
    horizon: int | None = None,
    *,
    id_col: Hashable = "unique_id",
    time_col: Hashable = "ds",
    target_col: Hashable = "y",
    models: str | Sequence[Hashable] | None = None,
    period: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Screen:
    r"""Find the series whose forecast errors are biased, autocorrelated or seasonal.

    Every series, model and horizon is tested separately. The null hypothesis is that
    its errors have mean zero and are uncorrelated, apart from the overlap of multi-step
    forecasts. Their variance may change and their distribution may be skewed.

    Parameters
    ----------
    data : table, dict or list of fits, or StatsForecast
        A long table (pandas or Polars) has times, actual values, a column of forecasts for
        each model, and perhaps ids and a ``cutoff`` or ``fold``. Interval columns, and the case
        and outer spaces of headers, are ignored. A wide table has a column of residuals for each
        series. A dict may also hold series of errors.
    fdr : float, default 0.05
        The false discovery rate: the expected share of correct models among those flagged.
    horizon : int, optional
        The values are errors of forecasts made in every period, this many periods ahead. A table
        with cutoffs or folds gives its own horizons, of which this selects one.
    id_col, time_col, target_col : str
        The columns of a long table.
    models : str or list of str, optional
        The columns of forecasts. The default is every other numeric column, or ``yhat``.
    period : int, optional
        The seasonal period, or 1 for none. The default is read from the dates or the fit.
    n_jobs : int, optional
        joblib workers, as in `WhitenessTest.run`. It does not change the result.
    progress : bool, default True
        Show a progress bar once the work has lasted two seconds.

    Returns
    -------
    Screen
        A series that cannot be tested has a row there with the reason.

    Raises
    ------
    DataError
        If the table as a whole cannot be read, as when a named column is missing.

    Warns
    -----
    AmbiguousTableWarning
        If a column could hold either forecasts or other data.
    CalibrationWarning
        If no series could be tested, or uneven cutoffs may hide seasonality.

    See Also
    --------
    diagnose : Says what is wrong with one series, and what to try.
    CumbyHuizingaTest : The published test of multi-step errors.

    Notes
    -----
    Let :math:`u_t` be the centred error in period :math:`t`, and :math:`g_t` the same error
    winsorized at 1.5 standard deviations. The self-normalized statistic at lag :math:`k` is

    .. math:: z_k = \sum_t u_t g_{t-k} \Big/ \Big(f \sum_t u_t^2 g_{t-k}^2\Big)^{1/2},

    where :math:`f` is Bartlett's factor, one plus twice the sum of the squared autocorrelations
    at the lags that overlap. Its p-value is the larger of two: that under random sign changes, by
    a saddlepoint approximation, and that of the ordinary correlation. Seasonality is tested at the
    seasonal lag, and also with the sum of the same season's earlier errors in place of :math:`g`.
    Bias is tested with a t test that is corrected for skewness. Simes' rule combines these tests
    into one p-value for each series, and the Benjamini-Hochberg procedure decides which series are
    flagged. No random numbers are used.

    Examples
    --------
    >>> errors = pd.DataFrame(np.random.default_rng(0).standard_normal((120, 500)))
    >>> errors[7] += 1
    >>> errors[42] = errors[42].cumsum().diff(3)
    >>> found = wn.screen(errors).to_frame()
    >>> found.loc[found["flagged"], ["series", "fault"]].to_numpy().tolist()
    [[7, 'bias'], [42, 'correlation']]
    """
    fdr = check_between("fdr", fdr, 0, 1)
    horizon = None if horizon is None else check_int("horizon", horizon)
    period = None if period is None else check_int("period", period)
    if models is not None:
        models = list(models) if pd.api.types.is_list_like(models) else [models]
        if not models:
            raise OptionError("models is empty. Name a column of forecasts, or leave it out.")
    messages = Messages()
    with Runner(n_jobs, progress, "screen") as runner:
        collection = _collect(data, Names(id_col, time_col, target_col), models, horizon, messages)
        if period is not None:
            periods = np.full((len(collection.series), 1), period if period > 1 else 0)
            collection = replace(collection, periods=periods)
        # Keep the results of all models for one series together.
        by_series = np.argsort(pd.factorize(collection.series)[0], kind="stable")
        collection = collection.taken(by_series)
        findings = screen_blocks(collection, runner)
    tested = collection.problems == 0
    adjusted = np.full(len(tested), np.nan)
    if tested.any():
        adjusted[tested] = false_discovery_control(findings.pvalues[tested])
    _note_low_power(collection, messages)
    warned = [Note(f"{type(w).__name__}: {w}", type(w).__name__) for w in messages.warnings]
    warn(messages.warnings)
    notes = as_notes([*messages.notes, *warned], "sample")
    return Screen(fdr, notes, dict(vars(collection)), findings._asdict(), adjusted, period)
