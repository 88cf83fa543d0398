"""Measure the size and power of the tests between series, of long horizons and of tail risk."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import statsmodels.api as sm
from arch import arch_model
from arch.univariate import GARCH, SkewStudent
from harness import arguments, percent, publish, replicate_all, table
from system_designs import ERRORS, garch_fits, mean_reverting, returns_with_spillover, var_fit

import wn_diagnostics as wn

Rng = np.random.Generator
RUN: dict[str, Any] = {"n_resamples": 199, "early_stop": True, "n_jobs": 1, "progress": False}
SAMPLES = 400
# Every bootstrap replication of these cells estimates a GARCH model.
GARCH_SAMPLES = 150
TESTS: dict[str, tuple[str, dict[str, Any]]] = {
    "`chow`, system": ("chow", {"system": True, "after": 100}),
    "`sup_f`, system": ("sup_f", {"system": True}),
    "`jarque_bera`, per series": ("jarque_bera", {"per_series": True}),
    "`doornik_hansen`, per series": ("doornik_hansen", {"per_series": True}),
    **{
        f"`{name}`": (name, {})
        for name in ("correlation_break", "variance_ratio", "spillover", "expected_shortfall")
    },
}


def garch_panel(errors: str, series: int, spillover: float, rng: Rng) -> Any:
    returns = returns_with_spillover(errors, series, spillover, rng)
    return garch_fits(returns, "normal" if errors == "normal" else "t")


def skewed_garch(rng: Rng) -> Any:
    shocks = SkewStudent(seed=rng).simulate([8, -0.15])
    returns = GARCH().simulate([0.05, 0.08, 0.87], 1000, shocks)[0]
    return arch_model(returns, dist="t").fit(disp="off")


def plain_series(errors: str, rng: Rng) -> np.ndarray:
    return ERRORS[errors](rng, (1000, 1))


def autoregression(errors: str, rng: Rng) -> Any:
    return sm.tsa.AutoReg(
        wn.simulation.autoregression([0.5], ERRORS[errors](rng, (200, 1))), 1
    ).fit()


def designs() -> dict[tuple[str, str, str], Callable[[Rng], Any]]:
    """Return the designs, keyed by the test, the truth of its null and a description."""
    found: dict[tuple[str, str, str], Callable[[Rng], Any]] = {}
    for test in ("`chow`, system", "`sup_f`, system", "`correlation_break`"):
        for errors in ERRORS:
            found[test, "size", f"VAR(1), {errors} errors"] = partial(var_fit, errors=errors)
        found[test, "size", "VAR(1) of 8 series"] = partial(var_fit, series=8)
        found[test, "size", "VAR(1), one standard deviation triples"] = partial(
            var_fit, correlations=(0.6, 0.6), late_sd=3
        )
        if "system" in test:
            found[test, "power", "Nine coefficients move by 0.2"] = partial(var_fit, shift=0.2)
        else:
            found[test, "power", "Correlations move from 0.1 to 0.6"] = partial(
                var_fit, correlations=(0.1, 0.6)
            )
    for test in ("`jarque_bera`, per series", "`doornik_hansen`, per series"):
        found[test, "size", "VAR(1), normal errors"] = var_fit
        found[test, "power", "VAR(1), t(5) errors"] = partial(var_fit, errors="t(5)")
    test = "`variance_ratio`"
    for errors in ERRORS:
        found[test, "size", f"No model, {errors} errors"] = partial(plain_series, errors)
        found[test, "size", f"AR(1), {errors} errors"] = partial(autoregression, errors)
    found[test, "power", "ARMA(1,1) with AR 0.92 and MA -0.97"] = mean_reverting
    test = "`spillover`"
    for errors, series in [("normal", 2), ("t(5)", 2), ("t(5)", 3)]:
        found[test, "size", f"{series} GARCH fits, {errors} errors"] = partial(
            garch_panel, errors, series, 0
        )
    found[test, "power", "2 GARCH fits, t(8) errors, a spillover of 0.06"] = partial(
        garch_panel, "t(8)", 2, 0.06
    )
    test = "`expected_shortfall`"
    for errors in ("normal", "t(5)"):
        found[test, "size", f"GARCH fit, {errors} errors"] = partial(garch_panel, errors, 1, 0)
    found[test, "power", "GARCH-t fit to skewed t errors (8 df, skew -0.15)"] = skewed_garch
    return found


def decisions(test: str, design: Callable[[Rng], Any], rng: Rng) -> list[bool]:
    """Return whether "auto" rejects, and whether the asymptotic test rejects and warns."""
    method, options = TESTS[test]
    made = wn.get_residuals(design(rng))
    asymptotic = wn.test_whiteness(made, method, **options)
    auto = wn.test_whiteness(made, method, calibration="auto", rng=rng, **options, **RUN)
    warned = any(note.is_warning for note in asymptotic.notes)
    return [auto.conclusion == "reject", asymptotic.conclusion == "reject", warned]


if __name__ == "__main__":
    args = arguments(__doc__, 1245)
    cells = {
        key: (
            partial(decisions, key[0], design),
            GARCH_SAMPLES if "GARCH fit" in key[2] or "GARCH-t" in key[2] else SAMPLES,
        )
        for key, design in designs().items()
    }
    rows = [
        [test, design, kind, len(found), *map(percent, np.mean(found, 0))]
        for (test, kind, design), found in replicate_all("systems", cells, args).items()
    ]
    header = ["Test", "Design", "Size or power", "Samples", 'With `"auto"`']
    header += ["With the asymptotic p-value", "Warning rate of the asymptotic test"]
    publish("studies.md", "systems", table(header, rows))
