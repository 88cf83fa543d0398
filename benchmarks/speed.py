"""Speed and memory against their targets. Run it on an idle machine.

R's HDTSA, vars and clime are timed when they are installed. A full run writes
docs/performance.md; name some of the measurements to print only those.
"""

import multiprocessing
import resource
import subprocess
import sys
import time
import timeit
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import grid
import numpy as np
import pandas as pd
from grid import Cell
from harness import publish, run_r, table
from statsmodels.datasets import macrodata
from statsmodels.tsa.api import VAR

import wn_diagnostics as wn
from wn_diagnostics.simulation import autoregression

Rows = Iterator[tuple[str, str, str]]


def best(call: Callable[[], Any], repeat: int = 5) -> float:
    return min(timeit.repeat(call, number=1, repeat=repeat))


def noise(n: int, p: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((n, p))


def seconds(value: float) -> str:
    return f"{value:.3g} s" if value >= 0.1 else f"{1000 * value:.3g} ms"


def product_rate() -> float:
    a = noise(3000, 3000).astype(np.float32)
    return 2 * 3000**3 / best(lambda: a @ a)


def floor(n: int, p: int, nlags: int) -> float:
    return 2 * 2000 * (n - nlags) * p * p * nlags / product_rate()


def peak_mb() -> float:
    # Unlike getrusage, this does not inherit the peak of the parent process.
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def _measure(shape: tuple[int, int], repeat: int, options: dict) -> tuple[float, float, float]:
    warnings.simplefilter("ignore")
    data = noise(*shape)
    before = peak_mb()
    return best(lambda: wn.test_whiteness(data, rng=0, **options), repeat), peak_mb(), before


def alone(n: int, p: int, repeat: int = 3, **options: Any) -> tuple[float, float, float]:
    """Seconds, and the peak MB of a fresh process after and before the test."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_measure, ((n, p), repeat, options))


def versus_r(ours: float, package: str, data: np.ndarray, call: str, setup: str = "") -> str:
    found = run_r(package, data, f'{setup}\ncat("", system.time({call})[["elapsed"]])')
    if found is None:
        return f"not measured: R's {package} is not installed"
    version, theirs = found
    ratio = float(theirs) / ours
    return f"{ratio:.1f} times faster than {package} {version} ({seconds(float(theirs))})"


def max_correlation() -> Rows:
    for n, p, nlags, target in [
        (300, 150, 10, "1.3 floors, 400 MB"),
        (20000, 20, 5, "4 floors, 600 MB"),
    ]:
        taken, peak, _ = alone(n, p, 5, method="max_correlation", nlags=nlags)
        least = floor(n, p, nlags)
        figures = f"{seconds(taken)}, {taken / least:.2f} floors, {peak:.0f} MB"
        yield f"`max_correlation`, n={n}, p={p}, K={nlags}", figures, target
        if p == 150:
            call = 'WN_test(y, lag.k = 10, B = 2000, kernel.type = "QS")'
            yield "the same, against R", versus_r(taken, "HDTSA", noise(n, p), call), "30 times"
            early = alone(n, p, method="max_correlation", nlags=nlags, early_stop=True)[0]
            yield (
                "the same, `early_stop=True`",
                f"{seconds(early)}, {early / least:.2f} floors",
                "-",
            )


def wide() -> Rows:
    for method, draws in [("max_correlation", 400), ("adaptive", 199)]:
        taken, peak, _ = alone(500, 1000, 1, method=method, nlags=5, n_resamples=draws)
        yield (
            f"`{method}`, n=500, p=1000, K=5, {draws} draws",
            f"{seconds(taken)}, {peak:.0f} MB",
            "1000 MB",
        )


def growth() -> Rows:
    for method, draws in [("max_correlation", 1000), ("adaptive", 99)]:
        base, long, broad = (
            alone(n, p, repeat, method=method, nlags=5, n_resamples=draws, progress=False)[0]
            for n, p, repeat in [(300, 50, 3), (3000, 50, 2), (300, 500, 1)]
        )
        figures = f"{long / base:.1f} and {broad / base:.0f} times as long"
        yield f"`{method}` at 10 times n=300, and 10 times p=50", figures, "10 and 100"


def hosking() -> Rows:
    data = autoregression([0.5], noise(2000, 50))
    fit = VAR(data).fit(1)
    ours = best(lambda: fit.test_whiteness(method="hosking", nlags=20), 50)
    native = best(lambda: fit.test_whiteness(20, adjusted=True), 50)
    figures = f"{seconds(ours)}; statsmodels {seconds(native)}"
    yield "`hosking`, VAR(1), n=2000, p=50, K=20", figures, "no slower"
    call = 'serial.test(fit, lags.pt = 20, type = "PT.adjusted")'
    yield "the same, against R", versus_r(ours, "vars", data, call, "fit <- VAR(y, 1)"), "5 times"


def wild() -> Rows:
    fit = VAR(autoregression([0.4, 0.2], noise(200, 3))).fit(2)
    ours = best(lambda: fit.test_whiteness(method="hosking", calibration="wild", rng=0), 10)
    loop = best(
        lambda: [VAR(fit.simulate_var(200)).fit(2).test_whiteness(10) for _ in range(999)], 2
    )
    figures = f"{seconds(ours)}, {loop / ours:.0f} times faster than a statsmodels loop"
    yield "wild `hosking`, VAR(2), n=200, p=3, 999 draws", figures, "50 times"


def default() -> Rows:
    # Time the fits themselves, not their retrieval from the size study's store.
    grid.fit_varmax, grid.fit_egarch = grid.fit_varmax.func, grid.fit_egarch.func
    for cell in (
        Cell("VAR(2)", 20, 300, "normal"),
        Cell("VARMAX(1,1)", 2, 200, "normal"),
        Cell("AR-EGARCH", 1, 1000, "normal"),
    ):
        fitting = best(lambda cell=cell: cell.sample(np.random.default_rng(0)), 3)
        fit = cell.sample(np.random.default_rng(0))
        taken = best(lambda fit=fit: wn.test_whiteness(fit, rng=0))
        fits = "" if cell.p == 20 else f", {taken / fitting:.1f} fits"
        yield f"`adaptive`, {cell.row}", seconds(taken) + fits, "20 fits" if fits else "1 s"
    levels = macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    levels.index = pd.period_range("1959Q1", periods=len(levels), freq="Q")
    fit = VAR(100 * np.log(levels).diff().dropna()).fit(2)
    yield "`diagnose`, the quick start's VAR", seconds(best(lambda: wn.diagnose(fit, rng=0))), "2 s"


def norm() -> Rows:
    taken, peak, before = alone(100_000, 1000, 1, method="norm_rank", standardize=True)
    figures = f"{seconds(taken)}, {(peak - before) / 800:.2f} extra copies of the data"
    yield "standardized `norm_rank`, n=100000, p=1000", figures, "1 copy"


def clime() -> Rows:
    data = (
        noise(300, 50)
        @ np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(range(50), range(50)))).T
    )
    ours = best(lambda: wn.clime(data, np.geomspace(0.02, 0.5, 10), progress=False), 1)
    call = """cv.clime(clime(y, exp(seq(log(0.02), log(0.5), length.out = 10)),
        standardize = FALSE, perturb = FALSE, linsolver = "simplex"), fold = 5)"""
    figures = f"{seconds(ours)}, {versus_r(ours, 'clime', data, call)}"
    yield "CLIME, n=300, p=50, 10 lambdas, 5 folds", figures, "faster"


def importing() -> Rows:
    code = (
        "from time import perf_counter as t; a = t(); import statsmodels.tsa.api, arch; b = t(); "
        "import wn_diagnostics; print((t() - b) / (b - a))"
    )
    shares = [float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5)]
    yield "import, after statsmodels and arch", f"{np.median(shares):.1%} more", "10%"


def _refuse_under_cap() -> float:
    data = noise(300, 200)
    mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (mapped + 200 * 10**6,) * 2)
    started = time.perf_counter()
    for options in ({"method": "arch_lm"}, {"method": "max_correlation", "n_resamples": 10**9}):
        try:
            wn.test_whiteness(data, **options)
        except wn.ResourceLimitError:
            continue
        raise AssertionError(f"{options} was not refused")
    return time.perf_counter() - started


def refusal() -> Rows:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        taken = pool.apply(_refuse_under_cap)
    what = "`arch_lm` at p=200, and a billion draws, with 200 MB to spare"
    yield what, f"both refused in {seconds(taken)}", "at once"


MEASUREMENTS = [
    max_correlation,
    wide,
    growth,
    hosking,
    wild,
    default,
    norm,
    clime,
    importing,
    refusal,
]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = [("float32 matrix products", f"{product_rate() / 1e9:.0f} GFLOP/s", "-")]
    for measurement in MEASUREMENTS:
        if measurement.__name__ in sys.argv or len(sys.argv) == 1:
            for row in measurement():
                print(*row, sep=" | ", flush=True)
                rows.append(row)
    if len(sys.argv) == 1:
        publish("performance.md", "speed", table(["Measurement", "Result", "Target"], rows))
