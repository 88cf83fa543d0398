"""Defines `Repair`, which `repair` returns, with its forecasts and its printed form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._core import Residuals, changes
from ..._core.specification import Specification
from ..._engine.result import sample_line_of
from ..._models import read
from ..._models.shared.forecast import Chain, Link, no_intervals
from ..._models.shared.rebuild import changed_model
from ..._models.shared.script import IMPORTS, RESULT, imports_of
from ..._report.summary import Block, Printable, Summary, seed_notes
from ..._utility.checks import check_between, check_int, listing
from ..._utility.exceptions import FitWarning, UnsupportedInputError
from ..._utility.keywords import checks_keywords
from ..._utility.notes import warn
from ..._utility.parallel import quietly
from ..._utility.stored import Stored
from ..advice import Advice, specification_of
from ..faults import BY_KIND
from ..report import Report, labelled_verdict, printed_notes, serial_result
from ..view import MOST_REGRESSORS
from .steps import DeclinedAdvice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STOPS = {
    "passed": "no clear misspecification is left",
    "inconclusive": "there are too few bootstrap replications to decide",
    "cannot change": "it cannot make the change that is needed",
    "no improvement": "no change that was tried improved the model",
    "repeat": "the next change would repeat or undo an earlier one",
    "skipped": "the remaining advice is of a kind listed in skip",
    "max_steps": "max_steps was reached",
}
FROM_OUTLIER = (
    "One of the last observations has a dummy, but the forecasts still start from its value. If "
    "that value is an error or is temporary, correct it or end the sample before it."
)
AFTER_SEARCH = (
    "The same data chose the model, so the p-values of its coefficients are too small and its "
    "residuals pass tests too easily. Check it on new observations."
)
AFTER_STEP = (
    "With a step dummy the forecast intervals are too narrow, because they assume that the level "
    "will not shift again."
)


@dataclass(frozen=True, eq=False, repr=False)
class Repair(Stored, Printable):
    """What `repair` returns. It is picklable if the fit is.

    Open only pickles that you trust. Loading one can run any code, and a stored repair runs the
    code that it holds when it forecasts.

    Attributes
    ----------
    fit : fitted model
        The last model, from the package that made the first one, or from arch for GARCH errors.
        It is the model that was passed if no step was taken.
    steps : tuple of Advice
        The changes that were made, in order. Each applies to the fit before it.
    report : Report
        The diagnosis of the last model.
    stopped : str
        Why it stopped: "passed", "inconclusive", "cannot change", "no improvement", "repeat",
        "skipped" or "max_steps".
    left : tuple of Advice
        The advice for the last model that was not taken. The summary says why.
    code : str or None
        The code of the steps in order. It makes the last model from the first, which it expects
        in a variable ``fit``. None if no step was taken.

    See Also
    --------
    repair : Makes one.

    Examples
    --------
    >>> flow = sm.datasets.nile.load_pandas().data.astype(int).set_index("year")
    >>> repaired = wn.repair(sm.OLS.from_formula("volume ~ 1", flow).fit(), rng=0)
    >>> repaired.stopped, repaired.forecast(2).round().to_dict()
    ('passed', {1971: 850.0, 1972: 850.0})
    """

    fit: Any
    steps: tuple[Advice, ...]
    report: Report
    stopped: str
    code: str | None
    _specification: Specification | None = None
    """The specification of `fit`."""
    _earlier: tuple[Link, ...] = ()
    """The specifications of the earlier models, through which a forecast is transformed back."""
    left: tuple[Advice, ...] = ()
    _reasons: tuple[str, ...] = ()
    _starts_from_outlier: bool = False
    _terms: tuple[str, ...] = ()
    """The printed lines on the final model's transformations and regressors."""

    @checks_keywords
    def forecast(self, steps: int = 1, exog: Any = None) -> Any:
        """Forecast the series on its original scale.

        The future values of the dummies, Fourier terms, calendar regressors and lags that were
        added are built here. After logs the forecast is the median, not the mean.

        Parameters
        ----------
        steps : int, default 1
        exog : table, optional
            The future values of the first model's own regressors, other than a constant. Columns
            are read by their names and rows by their dates, where both it and the data have them.

        Returns
        -------
        Series, DataFrame or ndarray
            In the type of the data, with the next dates or row numbers.

        Raises
        ------
        DataError
            If the model has regressors and `exog` does not hold them, or is for other dates.
        UnsupportedInputError
            For a model that this package cannot forecast with, such as a list of fits.
        """
        steps = check_int("steps", steps)
        self._warn_of_start()
        with quietly(), np.errstate(all="ignore"):
            if isinstance(last := self._last_model(), Link):
                return Chain([*self._earlier, last], self.fit, steps, exog).forecast()
            return last.forecast(self.fit, steps, exog)

    @checks_keywords
    def forecast_interval(self, steps: int, exog: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Give an interval for each future value, on the original scale of the series.

        It is the interval of the model's own package, taken back through the repair's logs and
        differences. It assumes normal errors, and allows for the error in the coefficients only
        in a regression. It does not allow for the search that chose the model.

        Parameters
        ----------
        steps : int
        exog : table, optional
            As for `forecast`.
        alpha : float, default 0.05
            The probability that a value falls outside its interval.

        Returns
        -------
        DataFrame
            Columns "lower" and "upper", and a row for each step. For several series, each of the
            two holds a column for each series.

        Raises
        ------
        DataError
            If the model has regressors and `exog` does not hold them, or is for other dates.
        UnsupportedInputError
            Where the package gives no intervals: for a GLM, a Holt-Winters or arch model, or a
            regression with lags of the series or with weights of your own.

        Examples
        --------
        >>> y = wn.simulation.autoregression([0.5], np.random.default_rng(0).normal(size=300))
        >>> repaired = wn.repair(sm.tsa.AutoReg(y, 1).fit(), rng=0)
        >>> repaired.forecast_interval(2, alpha=0.1).round(1)
             lower  upper
        300   -1.6    1.8
        301   -1.9    1.9
        """
        steps = check_int("steps", steps)
        alpha = check_between("alpha", alpha, 0, 1)
        if not isinstance(last := self._last_model(), Link):
            raise no_intervals("this model")
        self._warn_of_start()
        with quietly(), np.errstate(all="ignore"):
            return Chain([*self._earlier, last], self.fit, steps, exog).interval(alpha)

    def plot(self) -> "Figure":
        """Plot the diagnosis of the final model, as `Report.plot` does. Needs matplotlib.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return self.report.plot()

    def _warn_of_start(self) -> None:
        if self._starts_from_outlier:
            warn([FitWarning(FROM_OUTLIER)])

    def _last_model(self) -> Specification:
        if self._specification is None:
            raise UnsupportedInputError("A list of fits has no forecast. Repair each fit alone.")
        if isinstance(self.fit, Residuals):
            raise UnsupportedInputError(
                "A Residuals object has no forecast. Pass the fitted model itself to repair."
            )
        return self._specification

    def summary(self) -> Summary:
        """Return the steps, the final model and what is left, as text, HTML, LaTeX or CSV."""
        steps = [_step_line(number, step) for number, step in enumerate(self.steps, 1)]
        blocks = [Block(steps or ["No change was made."]), self._final_model(), self._ending()]
        caveats = [AFTER_SEARCH] if self.steps else []
        caveats += [AFTER_STEP] if any(_adds_step(step.change) for step in self.steps) else []
        caveats += [FROM_OUTLIER] if self._starts_from_outlier else []
        return Summary(
            "Model repair",
            blocks,
            [*caveats, *seed_notes([self.report.seed]), *printed_notes(self.report)],
        )

    def _final_model(self) -> Block:
        model = sample_line_of(serial_result(self.report)).removeprefix("Model: ")
        below = (
            ["The full code, which also prepares the data, is in this result's attribute .code."]
            if self.steps
            else []
        )
        return Block(
            [f"Final model: {model}", *self._terms], code=_final_call(self.steps), below=below
        )

    def _ending(self) -> Block:
        """Say why the repair stopped, and which problems remain."""
        left = [_left_line(*each) for each in zip(self.left, self._reasons, strict=True)]
        if left:
            return Block(left, failed_lines=left)
        parts = labelled_verdict(self.report)
        if self.stopped == "passed" and len(parts) == 1:
            # The finding that nothing is wrong would only repeat why the repair stopped.
            parts = {}
        stopped = f"The repair stopped because {STOPS[self.stopped]}."
        return Block([stopped], labelled=list(parts.items()))


def _left_line(advice: Advice, reason: str) -> str:
    """Describe a problem that is left, and say why its advice was not taken."""
    text = f"Not corrected: {BY_KIND[advice.kind].noun}. {advice.evidence}. "
    if advice.effect and round(advice.effect, 3):
        text += (
            f"Correcting this would improve the fit as much as a fall of {advice.effect:.1%} in "
            "the residual standard deviation. "
        )
    text += f"Advice: {advice.remedy}."
    if reason in text:
        return text
    return f"{text} The repair did not follow this advice, because {reason}."


def _step_line(number: int, step: Advice) -> str:
    # Releases before 0.5.0 stored only the remedy.
    made = step._as_made or step.remedy
    return f"Step {number} ({step.kind}): {made}; log likelihood {step.gain:+.1f}."


def _terms(fit: Any, steps: Sequence[Advice]) -> tuple[str, ...]:
    """Return the lines that list the final model's regressors, or the fits of a panel."""
    model = read(fit).model
    if model.members:
        changed = {each.series for step in steps for each in (step, *step._others)}
        fits = [f"{name}: {each.label}" for name, each in model.members.items() if name in changed]
        return (f"Changed fits: {listing(fits, MOST_REGRESSORS)}",) if fits else ()
    lines = []
    # An ARIMA takes its differences itself, and its name shows them.
    differences = () if specification_of(model).differences else (changes.Difference,)
    transforms = [
        step.change.words
        for step in steps
        if step.change and isinstance(step.change, (changes.Log, changes.Root, *differences))
    ]
    if transforms:
        lines.append(f"Transformation of the data: {', then '.join(transforms)}")
    if names := [each.variable.name for each in specification_of(model).regressors()]:
        lines.append(f"Regressors: {listing(names, MOST_REGRESSORS)}")
    return tuple(lines)


def _final_call(steps: Sequence[Advice]) -> str:
    """Return the lines of the last step's code that build and fit the model.

    The earlier lines, which prepare the data, are left out. The result is empty for a panel of
    fits, whose code has no line that begins with ``model =``.
    """
    if not steps:
        return ""
    _, found, rest = f"\n{steps[-1].code}".rpartition("\nmodel = ")
    return (found + rest).strip() if found else ""


def _adds_step(change: changes.Change | None) -> bool:
    return isinstance(change, changes.Dummies) and any(x.shape == "step" for x in change.events)


def _starts_from_outlier(fit: Any, steps: Sequence[Advice]) -> bool:
    """Whether an observation with a dummy is among the lags from which the forecasts start."""
    dummies = [step.change for step in steps if isinstance(step.change, changes.Dummies)]
    positions = [x.position for change in dummies for x in change.events if x.shape == "pulse"]
    if not positions:
        return False
    model = read(fit).model
    # A regression with ARMA errors subtracts the dummy's effect before it forms the lags. An
    # autoregression uses the lagged values as they are.
    if specification_of(model).polynomials is not None:
        return False
    return max(positions) >= -max([model.order, *model.lag_counts])


def repair_of(
    fits: Sequence[Any],
    steps: Sequence[Advice],
    report: Report,
    stopped: str,
    left: Sequence[DeclinedAdvice] = (),
) -> Repair:
    """Return the `Repair`. `fits` holds the user's fit, followed by the fit after each step."""
    *earlier, last = _history(fits, steps)
    return Repair(
        fits[-1],
        tuple(steps),
        report,
        stopped,
        _code(steps),
        last,
        tuple(earlier),
        left=tuple(each.advice for each in left),
        _reasons=tuple(each.reason for each in left),
        _starts_from_outlier=_starts_from_outlier(fits[-1], steps),
        _terms=_terms(fits[-1], steps) if steps else (),
    )


def _history(fits: Sequence[Any], steps: Sequence[Advice]) -> list[Any]:
    """Return the specification of the first model, and of the model after each step."""
    model = read(fits[0]).model
    if model.members:
        return [None]
    first = specification_of(model)
    made = [step.change for step in steps if step.change is not None]
    if not isinstance(first, Link):
        # A specification from outside the package transforms its own forecasts back, so only the
        # last one is needed.
        for change in made:
            first = changed_model(first, change) or Specification()
        return [first]
    spec = [first, *(specification_of(read(fit).model) for fit in fits[1:-1])]
    return [first.as_first_link(), *map(changed_model, spec, made)]


def _code(steps: Sequence[Advice]) -> str | None:
    """Return the code of all the steps. After it runs, ``fit`` is still the user's first fit."""
    codes = [str(step.code) for step in steps]
    if len(codes) < 2:
        return codes[0] if codes else None
    lines = f"\n\nfit = {RESULT}\n".join(map(_without_imports, codes))
    return "\n".join([*imports_of(codes), "", "first_fit = fit", lines, "fit = first_fit"]).strip()


def _without_imports(code: str) -> str:
    return "\n".join(line for line in code.split("\n") if line not in IMPORTS.values()).strip()
