"""What to change in the model, and how to say it in the words of the user's own package."""

from dataclasses import dataclass

from .._checks import counted
from .._residuals import ModelInfo, Residuals
from .._stored import Stored

SYSTEMS = ("VAR", "VARMAX", "VECM")
ARIMAS = ("ARIMA", "SARIMAX", "pmdarima", "statsforecast")
BEND = "let the trend bend, with a power of time as a regressor"
ESTIMATE = "estimate the parameters on these rows"
SPLIT = "fit the rows up to {} and the later ones apart"


@dataclass(frozen=True)
class Advice(Stored):
    """One change to a model. A field is None where it has no meaning.

    Attributes
    ----------
    kind : str
        "constant" (also a drift or trend), "difference", "break", "outliers", "lags",
        "seasonal", "variance", "asymmetry" or "distribution".
    series : str or None
        Where the fault shows most.
    lag : int or None
        The lag to add, or the seasonal period.
    row : str or None
        The label of the largest outlier, or of the last row before a break.

    Examples
    --------
    >>> wn.diagnose(noise + 1, rng=0).advice.kind
    'constant'
    """

    kind: str
    series: str | None = None
    lag: int | None = None
    row: str | None = None


def member(record: Residuals, series: str | None) -> ModelInfo:
    """The model of that series in a panel, or else the whole model."""
    return record.model.spec.get("members", {}).get(series, record.model)


def differences(model: ModelInfo) -> int:
    orders = [model.spec.get(name, (0, 0)) for name in ("order", "seasonal_order")]
    return sum(order[1] for order in orders) if model.family in ARIMAS else 0


def lacks_constant(model: ModelInfo) -> bool:
    """Whether nothing in the model makes the residuals' mean zero."""
    trend = model.spec.get("trend", "n")
    return trend == "n" or not model.fitted or (model.family == "VECM" and "co" not in trend)


def _constant(model: ModelInfo) -> str:
    family, d = model.family, differences(model)
    if not model.fitted and model.spec.get("trend", "n") != "n":
        return ESTIMATE
    if lacks_constant(model):
        term = "a drift" if d else "a constant"
        call = {
            "ARIMA": ['trend="c"', 'trend="t"', f"trend={[0] * d + [1]}"][min(d, 2)],
            "pmdarima": "with_intercept=True",
            "statsforecast": "include_drift=True" if d else "include_mean=True",
            "OLS": "sm.add_constant(exog)",
            "regression": "sm.add_constant(exog)",
            "VECM": 'deterministic="co"',
            "arch": "constant=True" if model.order else 'mean="Constant"',
        }.get(family, 'trend="c"' * (family in (*SYSTEMS, "SARIMAX", "AutoReg")))
        if family == "ETS":
            return 'add a trend (trend="add")'
        return f"add {term} ({call})" if call else "add a constant, or subtract the mean or trend"
    trend = str(model.spec.get("trend"))
    if family in ("VAR", "VARMAX", "AutoReg", "SARIMAX", "ARIMA") and trend == "c" and not d:
        return 'add a trend (trend="ct")'
    if family == "VECM" and "l" not in trend:
        return 'add a trend (deterministic="colo")'
    return BEND if d or "t" in trend else "add time as a regressor"


def _difference(model: ModelInfo) -> str:
    if model.family in ARIMAS:
        p, d, q = model.spec["order"]
        p = max(p - 1, 0) if isinstance(p, int) else p
        return f"difference the series (order={(p, d + 1, q)})"
    if model.family in ("VAR", "VARMAX"):
        return "difference the series, take logs of those that grow, or fit a VECM"
    if model.family in ("OLS", "regression"):
        return "difference the data, or test for cointegration (statsmodels' coint)"
    return "difference the series"


def _with_lag(have: object, lag: int) -> list[int] | int:
    """An argument for these lags and one more: a number, unless that would add many others."""
    lags = list(range(1, have + 1)) if isinstance(have, int) else list(have)  # type: ignore[call-overload]
    return lag if max(lags, default=0) < lag <= len(lags) + 3 else sorted({*lags, lag})


def _lags(model: ModelInfo, lag: int, several: bool) -> str:
    family = model.family
    if several and family not in SYSTEMS:
        return f"try a VAR with {counted(max(lag, model.order), 'lag')}"
    if family == "VECM":
        return f"try k_ar_diff={lag}, or a higher rank"
    if family == "VAR":
        return f"try {counted(lag, 'lag')} (maxlags={lag})"
    if family == "VARMAX":
        return f"try {counted(lag, 'lag')} (order={(lag, int(model.spec['order'][1]))})"
    if family == "AutoReg":
        lags = _with_lag(model.spec["lags"], lag)
        return f"try {counted(lag, 'lag') if lags == lag else f'lag {lag}'} (lags={lags})"
    call = ""
    if family in ARIMAS:
        p, d, q = model.spec["order"]
        call = f" (order={(_with_lag(p, lag) if family in ARIMAS[:2] else lag, d, q)})"
    elif family == "arch":
        call = f' (mean="AR", lags={_with_lag(model.spec["lags"], lag)})'
    elif family == "OLS":
        call = f" (GLSAR with rho={lag}, or ARDL with lags={lag})"
    return f"try an AR or MA term at lag {lag} in the mean equation{call}"


def _seasonal(model: ModelInfo, period: int) -> str:
    if model.family in ARIMAS:
        *orders, own = model.spec["seasonal_order"]
        p, d, q = (x if isinstance(x, int) else len(x) for x in orders)
        if own in (0, 1, period):
            order = (p, d, q + 1, period) if q < 1 and (d or p) else (p + 1, d, q, period)
            return f"add a seasonal term with period {period} (seasonal_order={order})"
        return f"add Fourier terms with period {period} to exog"
    if model.period == period:
        return f"add an AR or MA term at the period {period}, since the seasonal terms miss a drift"
    call = {
        "AutoReg": f" (seasonal=True, period={period})",
        "VECM": f" (seasons={period})",
        "ETS": f' (seasonal="add", seasonal_periods={period})',
        "arch": f' (mean="AR", lags={_with_lag(model.spec.get("lags", ()), period)})',
    }.get(model.family, "")
    return f"try seasonal dummies, or a seasonal AR or MA term with period {period}{call}"


def _variance(model: ModelInfo) -> str:
    if "vol" not in model.spec and not model.has_variance:
        return (
            "try GARCH errors (arch_model) or look for a break in the variance, and use robust "
            "standard errors"
        )
    spec = model.spec
    if "p" not in spec:
        return "try more lags or an asymmetric term in the variance model"
    if spec.get("vol") not in ("GARCH", "EGARCH", "APARCH", "ARCH"):
        return 'try another form of the variance, such as vol="GARCH"'
    if not spec["q"]:
        return "try a GARCH term (" + 'vol="GARCH", ' * (spec["vol"] == "ARCH") + "q=1)"
    return f"try another lag in the variance equation (p={spec['p'] + 1})"


def _asymmetry(model: ModelInfo) -> str:
    spec = model.spec
    if spec.get("vol") not in ("GARCH", "EGARCH", "APARCH"):
        return 'try a form with an asymmetric term (vol="GARCH", o=1)'
    if not spec["o"]:
        return "try an asymmetric term (o=1)"
    return f"try a further asymmetric lag (p={max(spec['p'], spec['o'] + 1)}, o={spec['o'] + 1})"


def _distribution(model: ModelInfo, skewed: bool) -> str:
    if "Skew" in model.distribution:
        return "no distribution of arch's is wider, so simulate from the residuals for risk figures"
    return 'try dist="skewt"' if skewed or "Student" in model.distribution else 'try dist="t"'


def remedy(advice: Advice, record: Residuals, several: bool = False, skewed: bool = False) -> str:
    """The advice as words and arguments. `several` says that it concerns several series."""
    model = member(record, advice.series)
    return {
        "constant": lambda: _constant(model),
        "difference": lambda: _difference(model),
        "break": lambda: (
            SPLIT.format(advice.row)
            if model.has_variance
            else f"add a step dummy that starts after {advice.row}, or split the sample there"
        ),
        "outliers": lambda: "check those values, or give each a dummy",
        "lags": lambda: _lags(model, advice.lag or 1, several),
        "seasonal": lambda: _seasonal(model, advice.lag or 1),
        "variance": lambda: _variance(model),
        "asymmetry": lambda: _asymmetry(model),
        "distribution": lambda: _distribution(model, skewed),
    }[advice.kind]()
