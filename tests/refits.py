"""Checking that a change is made the same way by its code and by `Advice.apply`."""

from contextlib import nullcontext

import numpy as np
from numpy.testing import assert_allclose
from support import one_iteration

import wn_diagnostics as wn
from wn_diagnostics._diagnosis.advice import fingerprint
from wn_diagnostics._diagnosis.repair.result import repair_of
from wn_diagnostics.extend import changes as c

# The arguments that each change may alter, and what they are called in any package.
ORDERS = {"order", "seasonal_order", "season_length", "lags", "maxlags", "k_ar_diff", "rho"}
TRENDS = {"trend", "deterministic", "constant", "include_mean", "include_drift", "with_intercept"}
LAGS = ORDERS | {"hold_back"}
ALTERED = {
    c.AddLag: LAGS,
    c.AddSeasonalLag: LAGS,
    c.AddMovingAverage: ORDERS,
    c.RegressorLag: {"order", "hold_back"},
    c.Difference: ORDERS | TRENDS,
    c.Trend: TRENDS,
    c.SeasonalMeans: {"seasonal", "period", "seasons", "first_season", "seasonal_periods"},
    c.AddVarianceLag: {"vol", "p", "o", "q"},
    c.AddAsymmetry: {"vol", "p", "o", "q"},
    c.Distribution: {"dist"},
    c.Converge: {"maxiter", "method", "rescale"},
    c.Estimate: {"rho"},
    c.Overdispersion: {"family"},
}
# These follow from any change: the formula, arch's name for its mean, and more iterations.
FOLLOWING = {"formula", "mean", "constant", "maxiter", "weights"}


def specification(fit):
    return wn.get_residuals(fit).model.specification


def advice_to(fit, change):
    """What `diagnose` would give if this change won; None if the model cannot take it."""
    model = wn.get_residuals(fit).model
    if (changed := model.specification.changed(change)) is None:
        return None
    return wn.Advice("any", code=changed.code(), change=change, _fingerprint=fingerprint(model))


def repaired(fits, steps):
    return repair_of(fits, steps, None, "passed")


def repair_by(fit, *changes):
    """The repair that takes these steps."""
    fits = [fit]
    steps = []
    for change in changes:
        steps.append(advice_to(fits[-1], change))
        fits.append(steps[-1].apply(fits[-1]))
    return repaired(fits, steps)


def check_change(fit, change, names=None):
    before = wn.get_residuals(fit)
    advice = advice_to(fit, change)
    variables = {"fit": fit, **(names or {})}
    # The same model takes the same first step, so one tells as much as a whole search.
    with nullcontext() if isinstance(change, c.Converge) else one_iteration():
        exec(advice.code, variables)
        new = advice.apply(fit)
    after = wn.get_residuals(new)
    assert type(new) is type(variables["new_fit"])
    assert_allclose(after.values, wn.get_residuals(variables["new_fit"]).values, atol=1e-9)
    assert np.array_equal(wn.get_residuals(fit).values, before.values)
    if not isinstance(change, c.Converge):
        rows = min(len(after.values), len(before.values))
        assert not np.allclose(after.values[-rows:], before.values[-rows:], atol=1e-9, rtol=0)
    if after.index.dtype.kind != "i":
        assert after.index[-1] == before.index[-1]
    if isinstance(change, c.Garch | c.Cointegrate):
        assert len(after.model.specification.regressors()) == len(specification(fit).regressors())
        return

    old, spec = before.model.specification, after.model.specification
    assert getattr(new, "cov_type", None) == getattr(fit, "cov_type", None)
    assert getattr(new, "use_t", None) == getattr(fit, "use_t", None)
    arguments = old.arguments(), spec.arguments()
    altered = {name for name, _ in arguments[0].items() ^ arguments[1].items()}
    assert altered <= ALTERED.get(type(change), set()) | FOLLOWING
    if not isinstance(change, c.Log | c.Difference):
        kept = [each.values[-20:] for each in spec.regressors()]
        for each in old.regressors():
            assert any(np.allclose(each.values[-20:], values) for values in kept)
    is_weighting = isinstance(change, c.WeightAfter | c.WeightByRegressor | c.WeightBySeason)
    if type(getattr(fit, "model", None)).__name__ == "WLS" and not is_weighting:
        assert_allclose(new.model.weights[-20:], fit.model.weights[-20:])
