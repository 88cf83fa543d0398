"""What `repair` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._models import read
from ..._models.shared.forecast import Chain, Link, no_intervals
from ..._models.shared.rebuild import changed_model
from ..._models.shared.script import IMPORTS, RESULT, imports_of
from ..._record import Residuals, changes
from ..._record.specification import Specification
from ..._report.summary import Block, Printable, Summary, seed_notes
from ..._utility.checks import check_between, check_int
from ..._utility.exceptions import FitWarning, UnsupportedInputError
from ..._utility.keywords import checks_keywords
from ..._utility.notes import warn
from ..._utility.parallel import quietly
from ..._utility.stored import Stored
from ..advice import Advice, specification_of
from ..report import Report
from .steps import Left

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STOPS = {
    "passed": "no fault is left",
    "inconclusive": "the draws are too few for a verdict",
    "cannot change": "the change that is needed is not one that it can make",
    "no improvement": "no change that was tried helped",
    "repeat": "the next change would repeat or undo an earlier one",
    "skipped": "the advice that is left was to be skipped",
    "max_steps": "max_steps was reached",
}
FROM_OUTLIER = (
    "One of the last rows has a dummy, but the forecasts still start from its value. If that value "
    "is an error or will not last, correct it or fit the rows before it."
)
AFTER_SEARCH = (
    "The model was chosen from these data, so the p-values of its coefficients are too small, and "
    "its residuals pass tests too easily. Check it on other rows."
)
AFTER_STEP = (
    "After a step dummy the forecast intervals are too narrow: they take the level to have moved "
    "for the last time."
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
        The advice for the last model, which was not taken. The summary says why.
    code : str or None
        The code of the steps in order. It makes the last model from the first, which it expects
        in a variable ``fit``. None if no step was taken.

    See Also
    --------
    repair : Makes one.

    Examples
    --------
    >>> flow = sm.datasets.nile.load_pandas().data.astype(int).set_index("year")
    >>> mended = wn.repair(sm.OLS.from_formula("volume ~ 1", flow).fit(), rng=0)
    >>> mended.stopped, mended.forecast(2).round().to_dict()
    ('passed', {1971: 850.0, 1972: 850.0})
    """

    fit: Any
    steps: tuple[Advice, ...]
    report: Report
    stopped: str
    code: str | None
    _specification: Specification | None = None
    """The model that `fit` is a fit of."""
    _earlier: tuple[Link, ...] = ()
    """The models before it, each made from the fit of the one before."""
    left: tuple[Advice, ...] = ()
    _reasons: tuple[str, ...] = ()
    _starts_from_outlier: bool = False

    @checks_keywords
    def forecast(self, steps: int = 1, exog: Any = None) -> Any:
        """Forecast the series on the scale that it first had.

        The future values of the dummies, waves, calendar terms and lags that were added are built
        here. After logs the forecast is the median, not the mean.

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
        """Give an interval for each future value, on the scale that the series first had.

        It is the interval of the model's own package, taken back through the repair's logs and
        differences. It assumes normal errors, and allows for the error in the coefficients only
        in a regression. It does not allow for the search that chose the model.

        Parameters
        ----------
        steps : int
        exog : table, optional
            As for `forecast`.
        alpha : float, default 0.05
            The chance that a value falls outside its interval.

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
        >>> mended = wn.repair(sm.tsa.AutoReg(y, 1).fit(), rng=0)
        >>> mended.forecast_interval(2, alpha=0.1).round(1)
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
            raise UnsupportedInputError("A record has no forecast. Repair the fit itself.")
        return self._specification

    def summary(self) -> Summary:
        """Return the steps, the last verdict and the code, to print as text, HTML, LaTeX or CSV."""
        steps = [
            f"Step {number} ({step.kind}, log likelihood {step.gain:+.1f}). "
            f"{step.evidence}: {step.remedy}."
            for number, step in enumerate(self.steps, 1)
        ]
        ending = [f"Stopped because {STOPS[self.stopped]}.", f"Verdict: {self.report.verdict}"]
        for advice, reason in zip(self.left, self._reasons, strict=True):
            ending.append(f"Left ({advice.kind}, effect {advice.effect:.1%}), as {reason}.")
            if advice.evidence is not None and advice.evidence not in self.report.verdict:
                ending[-1] += f" {advice.evidence}: {advice.remedy}."
        blocks = [Block(steps or ["No change was made."]), Block(ending)]
        if self.code is not None:
            blocks.append(Block(["The final model, from the first one in `fit`:"], code=self.code))
        notes = [note for note in self.report.notes if note.is_warning]
        cautions = [AFTER_SEARCH] if self.steps else []
        cautions += [AFTER_STEP] if any(_adds_step(step.change) for step in self.steps) else []
        cautions += [FROM_OUTLIER] if self._starts_from_outlier else []
        return Summary("Model repair", blocks, [*cautions, *seed_notes([self.report.seed]), *notes])


def _adds_step(change: changes.Change | None) -> bool:
    return isinstance(change, changes.Dummies) and any(x.shape == "step" for x in change.events)


def _starts_from_outlier(fit: Any, steps: Sequence[Advice]) -> bool:
    """Whether a row with a dummy is among the lags from which the forecasts start."""
    dummies = [step.change for step in steps if isinstance(step.change, changes.Dummies)]
    positions = [x.position for change in dummies for x in change.events if x.shape == "pulse"]
    if not positions:
        return False
    model = read(fit).model
    # A filter takes the dummy off the series. A regression on lags takes them as they are.
    if specification_of(model).polynomials is not None:
        return False
    return max(positions) >= -max([model.order, *model.lag_counts])


def repair_of(
    fits: Sequence[Any],
    steps: Sequence[Advice],
    report: Report,
    stopped: str,
    left: Sequence[Left] = (),
) -> Repair:
    """`fits` are the user's and then the one that each step made."""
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
    )


def _history(fits: Sequence[Any], steps: Sequence[Advice]) -> list[Any]:
    """The first model, and then each step's change to the fit before it."""
    model = read(fits[0]).model
    if model.members:
        return [None]
    first = specification_of(model)
    made = [step.change for step in steps if step.change is not None]
    if not isinstance(first, Link):
        # Another package's specification undoes in its forecast what its own `changed` did.
        for change in made:
            first = changed_model(first, change) or Specification()
        return [first]
    described = [first, *(specification_of(read(fit).model) for fit in fits[1:-1])]
    return [first.as_first_link(), *map(changed_model, described, made)]


def _code(steps: Sequence[Advice]) -> str | None:
    codes = [str(step.code) for step in steps]
    if len(codes) < 2:
        return codes[0] if codes else None
    lines = f"\n\nfit = {RESULT}\n".join(map(_without_imports, codes))
    return "\n".join([*imports_of(codes), "", "first_fit = fit", lines, "fit = first_fit"]).strip()


def _without_imports(code: str) -> str:
    return "\n".join(line for line in code.split("\n") if line not in IMPORTS.values()).strip()
