"""The description of the model that produced a set of residuals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._numerics.linalg import Array
from .memo import HasCache
from .refit import Refit
from .specification import Specification


class Estimator(HasCache):
    """Computes a model's derivatives and its bootstrap when a test asks for them.

    Override the methods that apply to your model; the others return None. In the shapes below,
    n is the number of observations, p that of series and d that of parameters.

    Examples
    --------
    >>> from arch import arch_model
    >>> returns = wn.simulation.errors("own_garch", 500, 1, rng=0)
    >>> fit = arch_model(returns).fit(disp="off")
    >>> wn.get_residuals(fit).model.estimator.variance_gradient().shape
    (1, 500, 4)
    """

    def regressors(self) -> Array | None:
        """Return what `Residuals.regressors` would hold."""
        return None

    def variance_gradient(self) -> Array | None:
        """Return the (p, n, d) derivatives of each series' log variance by parameter."""
        return None

    def scores(self) -> Array | None:
        """Return the (p, n, d) derivatives of each observation's log likelihood."""
        return None

    def normal_scores(self) -> Array | None:
        """Return the (n, p) probability integral transforms, mapped to normal quantiles."""
        return None

    def quantiles(self, levels: Array) -> Array | None:
        """Return the (levels, p) quantiles of the fitted distribution of the residuals."""
        return None

    def location_and_scale(self) -> Array | None:
        """Return the (2, n, p) conditional means and standard deviations of the data."""
        return None

    def refit(self, variance: bool) -> Refit | None:
        """Return the object that generates bootstrap samples and re-estimates the model.

        If `variance` is true, the test concerns the variance or the distribution, so a volatility
        model must be simulated and re-estimated too.
        """
        return None


@dataclass(frozen=True)
class ModelInfo:
    """What is known of the model behind a `Residuals`. Every field is optional.

    Parameters
    ----------
    label : str
        The name in summaries.
    order : int
        The longest lag in the mean equation, apart from seasonal ones.
    period : int, optional
        The model's seasonal period.
    other_periods : tuple of int
        The model's other seasonal periods, if it has several.
    lag_counts : mapping
        The number of free AR and MA coefficients at each lag.
    distribution : str, default "Normal"
        The error distribution that the model assumes.
    fitted : bool, default True
        Whether the parameters were estimated on this sample.
    family : str
        The kind of model, such as "VAR", or "data" when there is no model. The library treats
        "data", "OLS", "AutoReg", "VAR" and "VECM" specially, so give an outside model another name.
    series_df : sequence of int, optional
        Each series' free AR and MA coefficients, when each has a model of its own.
    coefs : ndarray, optional
        The (order p, p) stacked autoregressive coefficients, without imposed unit roots.
    variance_params : sequence of int
        For a volatility model: how many leading columns of each series' variance gradient
        belong to the variance equation.
    warnings : tuple of Warning
        Warnings that every test of these residuals raises.
    estimator : extend.Estimator
        Computes the derivatives and the bootstrap samples.
    spec : mapping
        Some arguments of the fit, such as ``trend`` or ``order``, for your own use.
    converged : bool, default True
        Whether the optimizer reached the maximum of the likelihood.
    endog : ndarray, optional
        The data to which the model was fitted.
    response : ndarray, optional
        For a least squares fit: the (n, p) dependent variable, aligned with the residuals and
        weighted like them. The fitted values are the response minus the residuals.
    horizon : int, default 1
        For forecast errors: the forecast horizon. Errors this many periods apart share no shock.
    series_horizons : mapping, optional
        The horizon of each series, by name, as read from a table of forecasts. If it is given,
        `horizon` is set to the largest of them.
    n_exog : int, default 0
        How many coefficients an equation has besides its constant and its AR and MA terms.
        The small-sample warnings count them where `Residuals.regressors` is not given.
    specification : extend.Specification, optional
        The model's specification, which `diagnose` changes and re-estimates to check its advice.
    members : mapping
        For several univariate fits: the `ModelInfo` of each, by the name of its series.
    named_periods : tuple of int, optional
        The seasonal periods to use, in place of the model's and those of the dates.

    See Also
    --------
    Residuals : Holds it as `model`.

    Examples
    --------
    >>> data = np.random.default_rng(0).standard_normal((200, 3))
    >>> model = wn.get_residuals(sm.tsa.VAR(data).fit(2)).model
    >>> model.label, model.order, model.lag_counts
    ('VAR(2)', 2, {1: 9, 2: 9})
    """

    label: str = "model"
    order: int = 0
    period: int | None = None
    other_periods: tuple[int, ...] = field(default=(), kw_only=True)
    lag_counts: Mapping[int, int] = field(default_factory=dict)
    distribution: str = "Normal"
    fitted: bool = True
    family: str = "other"
    series_df: Sequence[int] | None = None
    coefs: Array | None = field(default=None, repr=False, compare=False)
    variance_params: Sequence[int] = ()
    warnings: tuple[Warning, ...] = field(default=(), compare=False)
    estimator: Estimator = field(default=Estimator(), repr=False, compare=False)
    spec: Mapping[str, Any] = field(default_factory=dict, repr=False)
    converged: bool = True
    endog: Array | None = field(default=None, repr=False, compare=False)
    response: Array | None = field(default=None, repr=False, compare=False, kw_only=True)
    horizon: int = field(default=1, kw_only=True)
    series_horizons: Mapping[str, int] | None = field(default=None, repr=False, kw_only=True)
    n_exog: int = field(default=0, kw_only=True)
    specification: Specification | None = field(
        default=None, repr=False, compare=False, kw_only=True
    )
    members: Mapping[str, "ModelInfo"] = field(
        default_factory=dict, repr=False, compare=False, kw_only=True
    )
    named_periods: tuple[int, ...] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.series_horizons:
            object.__setattr__(self, "horizon", max(self.series_horizons.values()))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Version 0.2 kept a panel's members in spec.
        vars(self).update({"members": state.get("spec", {}).get("members", {}), **state})

    def horizons_of(self, names: Sequence[str], stated: int | None = None) -> list[int]:
        """Return each series' horizon. `series_horizons` come before a `stated` one."""
        if self.series_horizons:
            return [self.series_horizons.get(name, self.horizon) for name in names]
        return [stated or self.horizon] * len(names)

    @property
    def is_data(self) -> bool:
        """Whether the values are plain data, or residuals of which nothing is known."""
        return self.family == "data"

    @property
    def has_variance(self) -> bool:
        """Whether the values are standardized by a model of their conditional variance."""
        return len(self.variance_params) > 0


NO_MODEL = ModelInfo("data", fitted=False, family="data")
