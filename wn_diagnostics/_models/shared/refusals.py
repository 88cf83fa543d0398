"""Explains why an object cannot be tested, and what to pass instead for a valid test."""

from typing import Any

from ..._utility.exceptions import UnsupportedInputError

INSTRUMENTS = (
    "It was fitted with instruments. Its regressors may depend on past errors, so plain tests of "
    "its residuals are invalid and reject too often. Add the lagged residuals to both the "
    "regressors and the instruments, fit again, and test their coefficients."
)
ROLLING = (
    "A rolling fit has different coefficients at each date, so it has no single set of "
    "residuals. Pass the OLS fit to the whole sample, or a RecursiveLS fit for coefficients that "
    "are updated."
)
REGULARIZED = (
    "A regularized fit shrinks or selects its coefficients, so its degrees of freedom are unknown "
    "and its residuals may keep part of the regressors. Pass the plain fit() of the same model, "
    "with the regressors that you keep."
)
CATEGORIES = (
    "Its response has several categories, so an observation has no single residual. Pass a Logit "
    "fit for each category that matters."
)
GROUPS = (
    "Its observations belong to several groups, so a lag would run from one group into another. "
    "Fit each group's series alone, and pass the fits as a dict."
)
STL_FORECAST = "Pass its .model_result, the fit to the seasonally adjusted series."
LOCAL_PROJECTIONS = (
    "It has a regression for each horizon, whose errors overlap by construction, and it keeps no "
    "residuals. Pass the VAR with the same lags, which is its one-step regression."
)
FORECASTER = (
    "Of statsforecast's models, only ARIMA and ETS keep what the tests need. For the others, pass "
    "the errors (y minus the forecast) of StatsForecast.cross_validation(h=1)."
)
# The keys are names of classes or packages, so that none of them need be imported.
CAUSES = {
    "IVRegressionResults": INSTRUMENTS,
    "GMMResults": INSTRUMENTS,
    "IVResults": INSTRUMENTS,
    "RollingRegressionResults": ROLLING,
    "RegularizedResults": REGULARIZED,
    "L1CountResults": REGULARIZED,
    "L1BinaryResults": REGULARIZED,
    "MultinomialResults": CATEGORIES,
    "OrderedResults": CATEGORIES,
    "MixedLMResults": GROUPS,
    "STLForecastResults": STL_FORECAST,
    "LocalProjectionsResults": LOCAL_PROJECTIONS,
    "statsforecast": FORECASTER,
}
# Pearson residuals come first, because the variance of raw count residuals changes with the mean.
RESIDUAL_NAMES = ("resid_pearson", "resid", "residuals", "resid_response")


def _known_cause(data: Any) -> str | None:
    results = getattr(data, "__dict__", {}).get("_results", data)
    if getattr(results, "__dict__", {}).get("regularized"):
        return REGULARIZED
    for cls in type(results).__mro__:
        for name in (cls.__name__, cls.__module__.partition(".")[0]):
            if name in CAUSES:
                return CAUSES[name]
    return None


def _hint(data: Any) -> str:
    attributes = dir(data)
    for name in RESIDUAL_NAMES:
        if name in attributes:
            return (
                f" Pass its .{name} instead, with model_df if it has AR or MA terms. That test is "
                "valid only if the model was fitted without instruments or a penalty."
            )
    if not hasattr(type(data), "fit"):
        return ""
    # By scikit-learn's convention, fit() leaves attributes whose names end in an underscore.
    if any(name.endswith("_") and name[0] != "_" for name in getattr(data, "__dict__", ())):
        return " Pass the errors of its out-of-sample one-step forecasts."
    return " Call its fit() method first."


def refusal(data: Any) -> UnsupportedInputError:
    name = type(data).__name__.removesuffix("Wrapper")
    if cause := _known_cause(data):
        return UnsupportedInputError(f"Cannot test this {name}. {cause}")
    return UnsupportedInputError(
        f"Cannot take residuals from an unsupported object of type {name}.{_hint(data)} "
        "The tests take fitted models, a list or dict of univariate fits, or an array, Series or "
        "DataFrame; register_model() adds other results classes."
    )
