"""A system that holds a total and its parts, and what the user of a VAR is told."""

import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR, VECM
from support import normal

import wn_diagnostics as wn

PARTS = pd.DataFrame(wn.simulation.autoregression([0.5], normal(200, 3)), columns=list("abc"))
WHOLE = PARTS.assign(total=PARTS["a"] + PARTS["b"])
NAMED = r"'total' is a linear combination of 'a', 'b'\. Fit the model again without 'total'\.$"


@pytest.mark.parametrize(
    "call",
    [
        wn.test_whiteness,
        wn.diagnose,
        wn.repair,
        lambda fit: wn.test_whiteness(fit, "hosking"),
        lambda fit: wn.table(fit, "standard"),
        lambda fit: wn.select_var_order(WHOLE, rng=0),
    ],
)
def test_every_entry_names_the_redundant_series(call):
    with pytest.raises(wn.SingularCovarianceError, match=NAMED):
        call(VAR(WHOLE).fit(1))


@pytest.mark.parametrize("columns", [["total", "a", "b", "c"], ["a", "total", "c", "b"]])
def test_the_total_is_named_wherever_it_stands(columns):
    with pytest.raises(wn.SingularCovarianceError, match=NAMED):
        wn.get_residuals(VAR(1000 + WHOLE[columns].cumsum()).fit(2))


def test_every_identity_is_named():
    with pytest.raises(wn.SingularCovarianceError, match=r"without 'total', 'copy'\.$"):
        wn.get_residuals(VAR(WHOLE.assign(copy=2 * WHOLE["c"] + 1)).fit(1))


def test_a_total_with_a_discrepancy_is_tested():
    rounded = WHOLE.assign(total=WHOLE["total"].round(2))
    assert wn.test_whiteness(VAR(rounded).fit(1), rng=0, n_resamples=99).names[-1] == "total"


def test_too_few_free_rows_are_not_blamed_on_a_series():
    with pytest.raises(wn.SingularCovarianceError, match="fewer residual degrees of freedom"):
        wn.test_whiteness(VAR(normal(40, 25)).fit(1), "hosking")


@pytest.mark.parametrize(
    ("fit", "options"),
    [
        (VAR(PARTS[:40].cumsum()).fit(3), {"method": "hosking"}),
        (VAR(PARTS[:40]).fit(3), {"calibration": "permutation", "conditional_cov": True}),
        (VECM(PARTS.cumsum()).fit(), {"method": "white", "conditional_cov": True}),
    ],
)
def test_the_user_of_a_system_is_not_told_to_pass_one(fit, options):
    if "conditional_cov" in options:
        variances = np.linspace(1, 2, len(fit.resid))
        options = options | {"conditional_cov": variances[:, None, None] * np.eye(3)}
    with warnings.catch_warnings():
        warnings.simplefilter("error", wn.CalibrationWarning)
        with pytest.raises((wn.CalibrationWarning, wn.UnsupportedInputError)) as caught:
            wn.test_whiteness(fit, rng=0, n_resamples=99, **options)
    message = str(caught.value).replace(wn.get_residuals(fit).model.label, "")
    assert "VAR" not in message
    assert "VECM" not in message


def test_a_linear_trend_among_the_series_is_not_called_an_identity():
    fit = VAR(PARTS.assign(time=np.arange(200.0))).fit(1, trend="n")
    np.testing.assert_allclose(wn.get_residuals(fit).values, fit.resid)
