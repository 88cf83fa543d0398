"""Measure the size, the warnings and the speed of the tests for least squares fits."""

import re
import time
import tracemalloc
import warnings
from functools import partial

import harness
import numpy as np
import statsmodels.api as sm
from scipy.signal import lfilter
from statsmodels.tsa.api import ARDL

import wn_diagnostics as wn

PAGE = "regression-tests.md"
BURN_IN = 50
SIZES = (50, 200)
IDENTICAL = ("normal", "t(5)", "skewed")
CHANGING = ("variance follows x", "variance rises", "GARCH")
TESTS = {
    "reset": {},
    "reset, HC3": {"cov_type": "HC3"},
    "breusch_pagan": {},
    "breusch_pagan, original": {"studentize": False},
    "white": {},
    "durbin_watson": {},
    "cusum, recursive": {"recursive": True},
    "cusum_squares": {},
    "chow": {},
    "chow, forecast": {"forecast": True},
    "sup_f": {"dates": False},
}
# These tests are meant to reject if the variance changes.
OF_VARIANCE = ("breusch_pagan", "breusch_pagan, original", "white", "cusum_squares")
OF_VARIANCE += ("chow, forecast", "chow, long forecast")
# This matters only for the F distribution, whose error grows with the length of the forecast.
LONG_FORECAST = {"chow, long forecast": {"forecast": True}}
PUBLISHED = TESTS | LONG_FORECAST


def errors(kind, x, rng):
    n = len(x)
    if kind == "t(5)":
        return rng.standard_t(5, n) * np.sqrt(0.6)
    if kind == "skewed":
        return (rng.chisquare(3, n) - 3) / np.sqrt(6)
    if kind == "GARCH":
        return wn.simulation.errors("own_garch", n, 1, rng=rng)[:, 0]
    z = rng.standard_normal(n)
    if kind == "variance follows x":
        return z * np.exp((x - x.mean()) / x.std() / 2)
    if kind == "variance rises":
        return z * np.where(np.arange(n) < n - (n - BURN_IN) // 3, 1, 2.5)
    return z


def fitted(design, kind, n, rng):
    """Fit a correct regression on a constant, two regressors and, unless static, a lag of y."""
    total = BURN_IN + n
    memory = 1.0 if design == "persistent" else 0.5
    x = lfilter([1], [1, -memory], rng.standard_normal((total, 2)), axis=0)
    y = 1 + x @ [1, 0.5] + errors(kind, x[:, 0], rng)
    if design == "static":
        return sm.OLS(y[-n:], sm.add_constant(x[-n:])).fit()
    y = lfilter([1], [1, -0.9 if design == "persistent" else -0.6], y)
    return ARDL(y[-n - 1 :], 1, x[-n - 1 :], 0).fit()


def call(residuals, name, **settings):
    method = name.partition(",")[0]
    options = dict(PUBLISHED[name])
    if method == "chow":
        rows = len(residuals.index)
        options["after"] = residuals.index[rows - 6 if name == "chow, forecast" else 2 * rows // 3]
    return wn.test_whiteness(residuals, method, progress=False, n_jobs=1, **options, **settings)


def verdict(result):
    """Return whether the test rejects, and whether it warns."""
    warned = any(note.kind == "CalibrationWarning" for note in result.notes)
    return result.conclusion == "reject", warned


def replicate(design, kind, n, resampled, rng):
    residuals = wn.get_residuals(fitted(design, kind, n, rng))
    settings = {"calibration": "resample", "n_resamples": 99, "rng": rng} if resampled else {}
    row = {}
    for name in TESTS if resampled else PUBLISHED:
        # A GARCH has no lasting change of variance, which is what cusum_squares looks for.
        is_correct = (name, kind) == ("cusum_squares", "GARCH")
        if kind in CHANGING and name in OF_VARIANCE and not is_correct:
            continue
        row[name] = verdict(call(residuals, name, **settings))
    return row


def shares(rows, name):
    """Return the rates of rejections, of warnings, and of rejections without a warning."""
    rejected, warned = np.array([row[name] for row in rows]).T
    return rejected.mean(), warned.mean(), np.mean(rejected & ~warned)


def resampled_study(args):
    cells = {
        (design, kind, n): (
            partial(replicate, design, kind, n, True),
            500 if kind in IDENTICAL else 300,
        )
        for kind in ("normal", "t(5)", "variance follows x", "variance rises")
        for design in ("static", "dynamic")
        for n in SIZES
    }
    found = harness.replicate_all("regression-resampled", cells, args)
    for marker, kinds in [("resampled", IDENTICAL), ("changing", CHANGING)]:
        shown = {cell: rows for cell, rows in found.items() if cell[1] in kinds}
        if not shown:
            continue
        header = ["Test", *(f"{design}, {kind}, {n}" for design, kind, n in shown)]
        lines = [
            [name, *(harness.percent(shares(rows, name)[0]) for rows in shown.values())]
            for name in next(iter(shown.values()))[0]
        ]
        lines.append(["Samples", *map(len, shown.values())])
        harness.publish(PAGE, marker, harness.table(header, lines))


def published_study(args):
    cells = {
        (design, kind, n): (partial(replicate, design, kind, n, False), 200)
        for design in ("static", "persistent")
        for kind in IDENTICAL + CHANGING
        for n in SIZES
    }
    found = harness.replicate_all("regression-published", cells, args)
    lines = []
    for name in PUBLISHED if found else ():
        each = {cell: shares(rows, name) for cell, rows in found.items() if name in rows[0]}
        rejected, warned, silent = np.array(list(each.values())).T
        classical = np.array([cell[:2] == ("static", "normal") for cell in each])
        high = rejected > 0.15
        figures = [rejected[classical].mean(), warned[classical].mean(), rejected.max()]
        lines.append(
            [
                name,
                *(harness.percent(figure, 0) for figure in figures),
                f"{high.sum()} of {len(high)}",
                harness.percent(warned[high].min(), 0) if high.any() else "-",
                harness.percent(silent.max(), 0),
                sum(len(found[cell]) for cell in each),
            ]
        )
    header = [
        "Test",
        "Size for the static model with normal errors",
        "Warning rate for that model",
        "Largest size",
    ]
    header += [
        "Designs with a size above 15%",
        "Lowest warning rate in those designs",
        "Largest rate of rejections without a warning",
    ]
    header.append("Total samples")
    harness.publish(PAGE, "published", harness.table(header, lines))


def squares_replicate(kind, n, rng):
    residuals = wn.get_residuals(fitted("static", kind, n, rng))
    result = call(residuals, "cusum_squares", calibration="resample", n_resamples=99, rng=rng)
    return {"cusum_squares": verdict(result)}


def clusters_study(args):
    """Measure whether the bootstrap CUSUM of squares test tells GARCH from a variance break."""
    cells = {
        (kind, n): (partial(squares_replicate, kind, n), 300)
        for kind in ("normal", "GARCH", "variance rises")
        for n in SIZES
    }
    found = harness.replicate_all("regression-clusters", cells, args)
    lines = [
        [*cell, *(harness.percent(share, 0) for share in shares(rows, "cusum_squares")), len(rows)]
        for cell, rows in found.items()
    ]
    header = ["Errors", "Observations", "Rejects", "Warns", "Rejects without a warning", "Samples"]
    harness.publish(PAGE, "clusters", harness.table(header, lines))


def seconds(run):
    """Return the shortest time of three runs."""
    times = []
    for _ in range(3):
        started = time.perf_counter()
        run()
        times.append(time.perf_counter() - started)
    return min(times)


def peak_megabytes(run):
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def speed_study(rng):
    sizes = (1000, 10_000, 100_000)
    residual_sets = [wn.get_residuals(fitted("dynamic", "normal", n, rng)) for n in sizes]
    runs = {name: partial(call, name=name) for name in TESTS}
    runs["sup_f with its dates"] = partial(wn.test_whiteness, method="sup_f")
    lines = []
    for name, run in runs.items():
        times = [f"{1000 * seconds(partial(run, residuals)):.0f}" for residuals in residual_sets]
        lines.append([name, *times, f"{peak_megabytes(partial(run, residual_sets[-1])):.0f}"])
    header = ["Test", *(f"{n:,} observations, ms" for n in sizes), f"MB at {sizes[-1]:,}"]
    harness.publish(PAGE, "speed", harness.table(header, lines))


def dates_study(rng):
    x = rng.standard_normal((2000, 2))
    y = x @ [1, 0.5] + np.repeat([0, 0.5, 0.1], [600, 700, 700]) + rng.standard_normal(2000)
    run = partial(wn.test_whiteness, sm.OLS(y, sm.add_constant(x)).fit(), "sup_f")
    rows = [str(int(row) + 1) for row in run().details["breaks"]]
    lines = [["`sup_f` with its dates", f"{seconds(run):.2f}", ", ".join(rows)]]
    code = """took <- system.time(found <- breakpoints(y1 ~ y2 + y3, data = data.frame(y)))
        cat(paste(c(took[["elapsed"]], found$breakpoints), collapse = ","))"""
    if answer := harness.run_r("strucchange", np.column_stack([y, x]), code):
        version, printed = answer
        took, *rows = printed.split(",")
        lines.append(
            [f"strucchange {version} `breakpoints`", f"{float(took):.1f}", ", ".join(rows)]
        )
    harness.publish(
        PAGE, "dates", harness.table(["", "Seconds", "Observations before each break"], lines)
    )


if __name__ == "__main__":
    args = harness.arguments(__doc__, 1960)
    warnings.simplefilter("ignore")
    resampled_study(args)
    published_study(args)
    clusters_study(args)
    for name, study in [("speed", speed_study), ("dates", dates_study)]:
        if re.search(args.only, name) and not args.report:
            study(np.random.default_rng(args.seed))
