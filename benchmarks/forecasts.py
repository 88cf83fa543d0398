"""Measure the size, power and speed of `screen`, and the size for multi-step forecast errors.

python benchmarks/forecasts.py --only "screen|multistep|backtests"
python benchmarks/forecasts.py --only speed
"""

import argparse
import re
import time
import warnings
from collections.abc import Callable
from functools import partial

import harness
import numpy as np
import pandas as pd
from scipy.signal import lfilter
from statsmodels.stats.diagnostic import acorr_ljungbox

import wn_diagnostics as wn

PAGE = "forecasts.md"
SERIES = 2000
FAULTY = 100
SHORTEST, LONGEST = 48, 240
DATES = pd.date_range("2000-01-01", periods=LONGEST, freq="MS")
LEVELS = (0.05, 1e-3, 1e-4, 1e-5)
BURN_IN = 50


def garch(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    errors = rng.standard_normal(shape)
    variance = np.ones(shape[1])
    for row in errors:
        row *= np.sqrt(variance)
        variance = 0.05 + 0.15 * row**2 + 0.8 * variance
    return errors


def intermittent(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """Return centred demand that is nonzero, with mean 4, in 10% to 50% of the periods."""
    chance = rng.uniform(0.1, 0.5, shape[1])
    return (rng.random(shape) < chance) * rng.gamma(2, 2, shape) - 4 * chance


LAWS = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "t(4)": lambda rng, shape: rng.standard_t(4, shape),
    "GARCH": garch,
    "intermittent": intermittent,
    "exponential": lambda rng, shape: rng.exponential(size=shape) - 1,
    "lognormal": lambda rng, shape: rng.lognormal(size=shape) - np.exp(0.5),
}


def ragged(errors: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Return monthly series that end on the same date and start on random dates."""
    starts = rng.integers(0, LONGEST - SHORTEST + 1, errors.shape[1])
    started = np.arange(LONGEST)[:, None] >= starts
    return pd.DataFrame(np.where(started, errors[-LONGEST:], np.nan), DATES)


def screened(errors: np.ndarray, rng: np.random.Generator, horizon: int = 1) -> pd.DataFrame:
    return wn.screen(ragged(errors, rng), horizon=horizon, n_jobs=1, progress=False).to_frame()


def correct_series(law: str, horizon: int, rng: np.random.Generator) -> list[int]:
    """Return whether any series is flagged, and how many are tested and significant at LEVELS."""
    shocks = LAWS[law](rng, (BURN_IN + LONGEST, SERIES))
    frame = screened(lfilter(np.ones(horizon), [1], shocks, axis=0), rng, horizon)
    below = [(frame["pvalue"] <= level).sum() for level in LEVELS]
    return [frame["flagged"].any(), frame["tested"].sum(), *below]


def some_faulty(law: str, rng: np.random.Generator) -> list[float]:
    """Return the share of the autoregressions that is flagged, and the share of false flags."""
    errors = LAWS[law](rng, (BURN_IN + LONGEST, SERIES))
    errors[:, :FAULTY] = lfilter([1], [1, -0.6], errors[:, :FAULTY], axis=0)
    flagged = screened(errors, rng)["flagged"].to_numpy()
    return [flagged[:FAULTY].mean(), flagged[FAULTY:].sum() / max(flagged.sum(), 1)]


def screen_tables(args: argparse.Namespace) -> None:
    cases = [(law, 1) for law in LAWS] + [("normal", 4)]
    cells = {case: (partial(correct_series, *case), 200) for case in cases}
    rows = []
    for (law, horizon), found in harness.replicate_all("screen-level", cells, args).items():
        flagged, tested, *below = np.sum(found, 0)
        ratios = [
            f"{count / tested / level:.2f}" for count, level in zip(below, LEVELS, strict=True)
        ]
        rows.append([law, horizon, len(found), harness.percent(flagged / len(found)), *ratios])
    header = [
        "Errors",
        "Horizon",
        "Runs",
        "Runs that flag any series, %",
        *(f"{x:g}" for x in LEVELS),
    ]
    harness.publish(PAGE, "screen-level", harness.table(header, rows))

    cells = {law: (partial(some_faulty, law), 50) for law in LAWS}
    rows = [
        [law, len(found), *map(harness.percent, np.mean(found, 0))]
        for law, found in harness.replicate_all("screen-power", cells, args).items()
    ]
    header = [
        "Errors",
        "Runs",
        "Autocorrelated series that are flagged, %",
        "False discovery rate, %",
    ]
    harness.publish(PAGE, "screen-power", harness.table(header, rows))


def multistep_errors(case: str, horizon: int, rng: np.random.Generator) -> np.ndarray:
    """Return 200 errors of the optimal multi-step forecast."""
    rows = BURN_IN + 200
    if case == "VAR(1), 3 series":
        coefs = 0.2 + 0.3 * np.roll(np.eye(3), 1, 1)
        shocks = rng.standard_normal((rows, 3))
        terms = [np.roll(shocks, j, 0) @ np.linalg.matrix_power(coefs, j) for j in range(horizon)]
        return np.sum(terms, 0)[BURN_IN:]
    process, law = case.split(", ")
    root = {"random walk": 1.0, "AR(0.5)": 0.5}[process]
    return lfilter(root ** np.arange(horizon), [1], LAWS[law](rng, (rows, 1)), axis=0)[BURN_IN:]


def rejections(case: str, horizon: int, rng: np.random.Generator) -> list[bool]:
    errors = multistep_errors(case, horizon, rng)
    options = {"horizon": horizon, "n_resamples": 99, "early_stop": True, "rng": rng}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wn.CalibrationWarning)
        results = [
            wn.test_whiteness(errors, **options),
            wn.test_whiteness(errors, "cumby_huizinga", calibration="resample", **options),
            wn.test_whiteness(errors, "cumby_huizinga", horizon=horizon),
        ]
    return [result.pvalue <= 0.05 for result in results]


def multistep_table(args: argparse.Namespace) -> None:
    cases = [f"random walk, {law}" for law in ("normal", "GARCH", "intermittent")]
    cases += ["AR(0.5), normal", "VAR(1), 3 series"]
    cells = {(x, h): (partial(rejections, x, h), 1000) for x in cases for h in (2, 4, 12)}
    rows = [
        [*cell, len(found), *map(harness.percent, np.mean(found, 0))]
        for cell, found in harness.replicate_all("multistep", cells, args).items()
    ]
    header = ["Process", "Horizon", "Samples", "Default test"]
    header += ["Cumby-Huizinga, bootstrap", "Cumby-Huizinga, chi-square"]
    harness.publish(PAGE, "multistep", harness.table(header, rows))


def calendar_backtest(
    dates: pd.DatetimeIndex, period: float, horizon: int, windows: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Return optimal forecasts of a random walk. The period and the horizon are in days."""
    walk = rng.standard_normal(len(dates)).cumsum()
    length = pd.Timedelta(days=horizon)
    cutoffs = pd.date_range(end=dates[-1] - length, periods=windows, freq=pd.Timedelta(days=period))
    known = np.searchsorted(dates.to_numpy(), cutoffs.to_numpy(), "right")
    stops = np.searchsorted(dates.to_numpy(), (cutoffs + length).to_numpy(), "right")
    rows = np.concatenate([np.arange(*bounds) for bounds in zip(known, stops, strict=True)])
    columns = {"ds": dates[rows], "y": walk[rows], "yhat": walk[known - 1].repeat(stops - known)}
    return pd.DataFrame(columns | {"cutoff": cutoffs.repeat(stops - known)})


def with_folds(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(fold=pd.factorize(table["cutoff"])[0]).drop(columns="cutoff")


def with_other_headers(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(["DS", "Y ", "SeasESOpt", " Cutoff"], axis=1)


DAYS = pd.date_range("2018-01-01", periods=1500)
WEEKDAYS = pd.bdate_range("2018-01-01", periods=1500)
TRADING_DAYS = WEEKDAYS.delete(np.arange(3, 1500, 29))
QUARTERS = pd.date_range("1980-01-01", periods=120, freq="QS")
# The dates, the days between cutoffs and in a window, the windows, and how the table is written.
BACKTESTS = {
    "60 folds of 5 days": (DAYS, 5, 5, 60, with_folds),
    "100 folds of 6 days, 2 apart": (DAYS, 2, 6, 100, with_folds),
    "Weekdays, 60 windows of 30 days, 15 apart": (WEEKDAYS, 15, 30, 60, pd.DataFrame),
    "Trading days, 120 windows of 7 days, 3 apart": (TRADING_DAYS, 3, 7, 120, pd.DataFrame),
    "Months, 120 windows of a year, 30.4 days apart": (DATES, 30.437, 365, 120, pd.DataFrame),
    "Quarters, 80 windows of a year, 91.3 days apart": (QUARTERS, 91.311, 365, 80, pd.DataFrame),
    "Other headers, 100 windows of 3 days, 1 apart": (DAYS, 1, 3, 100, with_other_headers),
}


def backtest_rejections(form: str, rng: np.random.Generator) -> list[float]:
    *design, written = BACKTESTS[form]
    table = written(calendar_backtest(*design, rng))
    options = {"n_resamples": 99, "rng": rng, "n_jobs": 1, "progress": False}
    horizons = wn.screen(table, n_jobs=1, progress=False).to_frame()
    return [
        wn.test_whiteness(table, **options).pvalue <= 0.05,
        wn.diagnose(table, **options).advice is not None,
        (horizons.loc[horizons["tested"], "pvalue"] <= 0.05).mean(),
        horizons["flagged"].any(),
    ]


def backtest_table(args: argparse.Namespace) -> None:
    cells = {form: (partial(backtest_rejections, form), 500) for form in BACKTESTS}
    rows = [
        [form, len(found), *map(harness.percent, np.mean(found, 0))]
        for form, found in harness.replicate_all("backtests", cells, args).items()
    ]
    header = ["Forecast evaluation", "Samples", "Default test", "`diagnose`"]
    header += ["`screen`, each horizon", "`screen`, any flag"]
    harness.publish(PAGE, "backtests", harness.table(header, rows))


def long_table(count: int, rng: np.random.Generator) -> pd.DataFrame:
    lengths = rng.integers(SHORTEST, LONGEST + 1, count)
    ids = np.array([f"item {number}" for number in range(count)], object)
    months = np.concatenate([np.arange(LONGEST - n, LONGEST) for n in lengths])
    forecasts = rng.normal(100, 10, len(months))
    actual = forecasts + rng.standard_normal(len(months))
    columns = {"unique_id": ids.repeat(lengths), "ds": DATES[months]}
    return pd.DataFrame(columns | {"y": actual, "AutoETS": forecasts})


def ljung_box_by_group(table: pd.DataFrame) -> pd.Series:
    errors = (table["y"] - table["AutoETS"]).groupby(table["unique_id"])
    return errors.apply(lambda x: acorr_ljungbox(x, lags=[10])["lb_pvalue"].iloc[0])


def best_seconds(call: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return min(times)


def speed_table(seed: int) -> None:
    rng = np.random.default_rng(seed)
    rows = []
    for count in (10_000, 100_000):
        table = long_table(count, rng)
        ours = best_seconds(partial(wn.screen, table, n_jobs=1, progress=False), 3)
        theirs = "not run"
        if count == 10_000:
            theirs = f"{best_seconds(partial(ljung_box_by_group, table), 2):.2f}"
        rows.append([f"{count:,}", f"{len(table):,}", f"{ours:.2f}", theirs])
    header = ["Series", "Observations in all", "`screen`, s", "`groupby` with `acorr_ljungbox`, s"]
    harness.publish(PAGE, "speed", harness.table(header, rows))


if __name__ == "__main__":
    arguments = harness.arguments(__doc__, seed=2811)
    screen_tables(arguments)
    multistep_table(arguments)
    backtest_table(arguments)
    if re.search(arguments.only, "speed") and not arguments.report:
        speed_table(arguments.seed)
