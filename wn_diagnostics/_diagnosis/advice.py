"""Defines `Advice`, one proposed change to a model, and applies it to a fit."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core import ModelInfo, Residuals
from .._core.changes import Change
from .._core.specification import Specification
from .._models import read
from .._models.panel.specification import Member
from .._models.shared.rebuild import PackageError, changed_model, fit_of, lost_part
from .._utility.exceptions import DataError, UnsupportedInputError
from .._utility.stored import Stored

UNDESCRIBED = Specification()


def model_of(residuals: Residuals, series: str | None) -> ModelInfo:
    """Return the model of `series` if each series has its own fit, and else the whole model."""
    return residuals.model.members.get(series or "", residuals.model)


def specification_of(model: ModelInfo) -> Specification:
    if model.specification is None:
        return UNDESCRIBED
    if not isinstance(model.specification, Specification):
        raise UnsupportedInputError(
            "ModelInfo.specification must be an instance of a subclass of extend.Specification; "
            f"got {type(model.specification).__name__}."
        )
    return model.specification


def fingerprint(model: ModelInfo) -> str:
    """Return a hash of a model's specification and data, which a refit leaves unchanged."""
    spec = specification_of(model)
    digest = hashlib.sha256(repr((model.label, spec.arguments())).encode())
    columns = [model.endog, *(regressor.values for regressor in spec.regressors())]
    for values in columns:
        if values is not None:
            digest.update(np.ascontiguousarray(values, dtype=np.float32).tobytes())
    return digest.hexdigest()


def by_hand(part: str) -> str:
    """Return the clause that explains why advice has no code: a refit would lose `part`."""
    return f"by hand, as a refit could not keep this fit's {part}"


def _unlisted(default: Any = None) -> Any:
    """Return a keyword-only field that ``repr`` leaves out."""
    return field(default=default, repr=False, kw_only=True)


@dataclass(frozen=True, eq=False)
class Advice(Stored):
    """One change to a model. A field is None where it has no meaning.

    It is picklable, and holds neither the model nor its data. Two pieces of advice are equal
    when their `kind`, `series`, `lag` and `row` are, unless they hold different changes.

    Attributes
    ----------
    kind : str
        "convergence", "transform", "constant" (also a drift or trend), "difference",
        "overdifference", "break", "outliers", "lags", "seasonal", "calendar", "nonlinear",
        "regressor_lag", "heteroskedasticity", "variance_break", "seasonal_variance",
        "dispersion", "variance", "asymmetry", "distribution", "rank", "correlation" or
        "spillover". Later versions may add kinds.
    series : str or None
        The series with the strongest evidence. In a panel, every fit with the problem is changed.
    lag : int or None
        The lag to add, or the seasonal period.
    row : str or None
        The label of the largest outlier, or of the last observation before a break.
    evidence, remedy : str or None
        What is wrong and what to do, in words.
    code : str or None
        Python text that makes the change. It expects the diagnosed model in a variable ``fit``,
        and leaves the new one in ``new_fit``. None if it cannot be made automatically.
    change : extend.Change or None
        The change as data.
    gain : float or None
        The increase in the log likelihood in the trial fit; None if there was no trial.
    effect : float or None
        The size of the problem, ``1 - exp(-gain / (n * p))`` for n observations of p series. A
        value of 0.04 is equivalent to a 4% smaller residual standard deviation. If no change was
        fitted, the increase is estimated from the residuals of `series` alone.

    See Also
    --------
    diagnose : Gives advice.
    repair : Follows it, step by step.

    Examples
    --------
    >>> flow = sm.datasets.nile.load_pandas().data.astype(int).set_index("year")
    >>> fit = sm.OLS.from_formula("volume ~ 1", flow).fit()
    >>> advice = wn.diagnose(fit, rng=0).advice
    >>> advice
    Advice(kind='break', series='volume', lag=None, row='1898')
    >>> advice.apply(fit).model.formula
    'volume ~ 1 + after_1898'
    """

    kind: str
    series: str | None = None
    lag: int | None = None
    row: str | None = None
    evidence: str | None = _unlisted()
    remedy: str | None = _unlisted()
    code: str | None = _unlisted()
    change: Change | None = _unlisted()
    gain: float | None = _unlisted()
    effect: float | None = _unlisted()
    _fingerprint: str | None = _unlisted()
    _as_made: str | None = _unlisted()
    """The change in words, without any alternatives, for the list of steps in a `Repair`."""
    _others: tuple["Advice", ...] = _unlisted(())
    """The advice for the other fits of a panel that have the same problem."""
    _obstacle: str = _unlisted(
        "This advice holds no change to apply, because it was made by hand or by an earlier "
        "version. Call diagnose on the fit again."
    )

    def _key(self) -> tuple[Any, ...]:
        return self.kind, self.series, self.lag, self.row

    def __hash__(self) -> int:
        return hash(self._key())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Advice):
            return NotImplemented
        is_same_change = self.change == other.change or None in (self.change, other.change)
        return self._key() == other._key() and is_same_change

    def apply(self, fit: Any) -> Any:
        """Fit the model again with this change, and with everything else as it was.

        Parameters
        ----------
        fit : fitted model
            The one that was diagnosed. It is not changed.

        Returns
        -------
        fitted model
            What `code` would leave in ``new_fit``.

        Raises
        ------
        UnsupportedInputError
            If the change cannot be made to this class of model, or a refit would lose a part of
            the fit. `code` is then None.
        DataError
            If `fit` is another model than the one diagnosed, or the new model cannot be fitted.
        """
        if self.code is None or self.change is None:
            raise UnsupportedInputError(self._obstacle)
        residuals = read(fit)
        for each in (self, *self._others):
            fit = each._applied(model_of(residuals, each.series), fit)
        return fit

    def _applied(self, model: ModelInfo, fit: Any) -> Any:
        assert self.change is not None
        spec = specification_of(model)
        changed = changed_model(spec, self.change)
        if changed is None or fingerprint(model) != self._fingerprint:
            raise DataError(
                f"This advice was given for another model, or other data, than this {model.label}. "
                "Pass the fit that was diagnosed, or call diagnose on this one."
            )
        if isinstance(changed, Member) and isinstance(fit, Residuals):
            raise UnsupportedInputError(
                "Pass the list or dict of fits, not their Residuals object."
            )
        if part := lost_part(spec):
            raise UnsupportedInputError(f"Make this change {by_hand(part)}.")
        try:
            results = fit_of(changed)
        except PackageError as error:
            raise DataError(
                f"The changed model could not be fitted ({error}). Run "
                "advice.code and adjust it, or try the change by hand."
            ) from error.__cause__
        return changed.placed(results, fit) if isinstance(changed, Member) else results
