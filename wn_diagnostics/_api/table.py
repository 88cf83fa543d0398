"""The function `table`, which runs several tests on several models, and the class it returns."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core import Residuals
from .._diagnosis.compare import named
from .._engine.plan.plan import AUTO, Job, Null, Settings
from .._engine.result import Evaluated, TestResult, arrays_of, sample_line_of
from .._engine.retest import both_tests, outliers_note
from .._engine.run import CALIBRATIONS, NORMALITY_NOT_ASSUMED, evaluate, evaluate_all, offered
from .._engine.wording import bootstrap_name
from .._methods.base import WhitenessTest, job_of
from .._methods.shapiro import MIXED, disagreement
from .._methods.standard import standard_lags, standard_tests
from .._models.prepare import Checked, get_residuals
from .._report.grid import MOST_SIDE_BY_SIDE, Layout, Row, TableEntry, as_latex, as_summary
from .._report.summary import Printable, Summary, format_pvalue, seed_notes, spreadsheet_safe
from .._utility.checks import (
    check_between,
    check_choice,
    check_int,
    check_rng,
    counted,
    seed_of,
    seeded,
)
from .._utility.exceptions import (
    CalibrationWarning,
    DataError,
    OptionError,
    ResourceLimitError,
    SingleLagError,
    UnsupportedInputError,
)
from .._utility.keywords import CalibrationName, Missing, canonical_calibration, checks_keywords
from .._utility.notes import warn
from .._utility.stored import Stored
from .method_names import MethodName
from .whiteness import find_test

STANDARD = "standard"
# The name that `named` gives to a single model that the user did not name.
UNNAMED = "model 1"
COLUMNS = (
    "model",
    "method",
    "nlags",
    "statistic",
    "df",
    "pvalue",
    "calibration",
    "doubtful",
    "note",
    "asymptotic_pvalue",
)
# The key under which a bootstrapped result's arrays hold its asymptotic df and p-value.
ASYMPTOTIC = "asymptotic"
# These errors mean that a test does not apply to one model. Any other is a mistake in the call.
NOT_APPLICABLE = (DataError, ResourceLimitError, UnsupportedInputError, SingleLagError)

Cell = tuple[str, str, int | None, TestResult | str]
"""One cell of a table: the model's name, the method, the lags requested, and the result.

If the test does not apply, the reason takes the place of the result. A cell is a plain tuple so
that a pickled table does not depend on a private class.
"""


def _warnings_of(result: TestResult) -> str:
    """The result's warnings, without the names of their classes."""
    warned = [note for note in result.notes if note.is_warning]
    return " ".join(note.removeprefix(f"{note.kind}: ") for note in warned)


def _asymptotic_pvalue(result: TestResult) -> float:
    if result.calibration == "asymptotic":
        return result.pvalue
    return arrays_of(result).get(ASYMPTOTIC, (None, np.nan))[1]


def _footnote_of(result: TestResult | str) -> str:
    return f"Not applicable. {result}" if isinstance(result, str) else _warnings_of(result)


def _entry(result: TestResult | str, footnotes: list[str]) -> TableEntry:
    footnote = _footnote_of(result)
    mark = footnotes.index(footnote) + 1 if footnote else None
    if isinstance(result, str):
        return TableEntry(mark=mark)
    df, asymptotic_pvalue = arrays_of(result).get(ASYMPTOTIC, (result.df, None))
    rejects = result.conclusion == "reject"
    return TableEntry(result.statistic, df, result.pvalue, mark, asymptotic_pvalue, rejects)


def _row(
    method: str, nlags: int | None, results: list[TestResult | str], footnotes: list[str]
) -> Row:
    """One test at one setting of the lags, with a result for each model."""
    done = [result for result in results if isinstance(result, TestResult)]
    # By default each model has its own lags.
    used = [result.nlags for result in done] or [nlags or 0]
    return Row(
        title=done[0].title if done else method,
        lags=[lags for lags in dict.fromkeys(used) if lags],
        entries=[_entry(result, footnotes) for result in results],
        name=method,
    )


def _retest_notes(cells: Sequence[Cell], titles: Mapping[str, str]) -> list[str]:
    """For each model with a cluster of outliers, the p-values of the retests without it."""
    retests: dict[tuple[str, str], list[str]] = {}
    for model, method, nlags, result in cells:
        if isinstance(result, TestResult) and (both := both_tests(result)):
            test = titles[method] + (f" at {counted(nlags, 'lag')}" if nlags else "")
            key = model, outliers_note(result.details["episode"])
            retests.setdefault(key, []).append(f"{test} {format_pvalue(both[1].pvalue)}")
    return [
        f"{model}: {outliers} The p-values of a retest without the outliers: {'; '.join(pvalues)}."
        for (model, outliers), pvalues in retests.items()
    ]


def _normality_notes(cells: Sequence[Cell]) -> list[str]:
    notes = [
        f"{model}: {note}"
        for model, _, _, result in cells
        if isinstance(result, TestResult)
        for note in result.notes
        if note.endswith(MIXED) or note.startswith(NORMALITY_NOT_ASSUMED)
    ]
    return list(dict.fromkeys(notes))


def _bootstrap_notes(cells: Sequence[Cell], titles: Mapping[str, str]) -> list[str]:
    """Return the footnotes that say which p-values are bootstrapped, and with which seed."""
    results = [result for *_, result in cells if isinstance(result, TestResult)]
    by_scheme: dict[str, list[tuple[str, int]]] = {}
    for _, method, _, result in cells:
        if isinstance(result, TestResult) and result.n_resamples:
            scheme = bootstrap_name(result.calibration)
            by_scheme.setdefault(scheme, []).append((titles[method], result.n_resamples))
    notes = []
    for scheme, tests in by_scheme.items():
        names, counts = zip(*tests, strict=True)
        count = ("up to " if len(set(counts)) > 1 else "") + counted(max(counts), "replication")
        notes.append(f"P-values from a {scheme} with {count}: {'; '.join(dict.fromkeys(names))}.")
    # All the results of a table that use random numbers have the same seed.
    notes += seed_notes(result.seed for result in results)
    if any(ASYMPTOTIC in arrays_of(result) for result in results):
        notes.append("A bootstrap p-value is followed by the asymptotic p-value in parentheses.")
    return notes


def _result_of_unnamed(cells: Sequence[Cell]) -> TestResult | None:
    """Return a result that describes the table's only model, if the user did not name it."""
    if any(model != UNNAMED for model, *_ in cells):
        return None
    return next((result for *_, result in cells if isinstance(result, TestResult)), None)


def _layout(cells: Sequence[Cell]) -> Layout:
    if (first := _result_of_unnamed(cells)) is not None:
        cells = [(first.model, *cell[1:]) for cell in cells]
    models = list(dict.fromkeys(model for model, *_ in cells))
    results = [result for *_, result in cells]
    footnotes = [text for text in dict.fromkeys(map(_footnote_of, results)) if text]
    by_test: dict[tuple[str, int | None], dict[str, TestResult | str]] = {}
    for model, method, nlags, result in cells:
        by_test.setdefault((method, nlags), {})[model] = result
    rows = [
        _row(method, nlags, [by_model[model] for model in models], footnotes)
        for (method, nlags), by_model in by_test.items()
    ]
    notes = [f"[{number}] {text}" for number, text in enumerate(footnotes, 1)]
    # The footnotes call each test what the table calls it.
    titles = {row.name: row.name if len(models) > MOST_SIDE_BY_SIDE else row.title for row in rows}
    notes += _bootstrap_notes(cells, titles)
    return Layout(models, rows, notes + _retest_notes(cells, titles) + _normality_notes(cells))


@dataclass(frozen=True, eq=False, repr=False)
class Table(Stored, Printable):
    """The results of `table`, which print as text, HTML, LaTeX or CSV. It is picklable.

    See Also
    --------
    table : Returns it.

    Examples
    --------
    >>> data = np.random.default_rng(0).standard_normal((200, 3))
    >>> wn.table({"VAR(2)": sm.tsa.VAR(data).fit(2)}, ["hosking"], [12]).to_frame()["df"].tolist()
    [90]
    """

    _cells: tuple[Cell, ...]

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each model, method and number of lags.

        Where a test does not apply, its figures are missing and ``note`` says why. ``doubtful``
        marks a result that came with a warning, which ``note`` then repeats.
        ``asymptotic_pvalue`` is the p-value that R or statsmodels would give for the statistic,
        also where ``pvalue`` is bootstrapped. It is missing for a test that has none.
        """
        rows = []
        for model, method, nlags, result in self._cells:
            row: dict[str, Any] = {"model": model, "method": method}
            if isinstance(result, str):
                row.update(nlags=nlags, doubtful=False, note=result)
            else:
                warnings = _warnings_of(result)
                row.update(
                    nlags=result.nlags,
                    statistic=result.statistic,
                    df=result.df,
                    pvalue=result.pvalue,
                    calibration=result.calibration,
                    doubtful=bool(warnings),
                    note=warnings,
                    asymptotic_pvalue=_asymptotic_pvalue(result),
                )
            rows.append(row)
        return pd.DataFrame(rows, columns=list(COLUMNS))

    def summary(self) -> Summary:
        """Return the table as a `Summary`, which prints as text, HTML, LaTeX or CSV."""
        layout = _layout(self._cells)
        if (first := _result_of_unnamed(self._cells)) is not None:
            line = sample_line_of(first).removeprefix("Model: ")
            layout = layout._replace(models=[re.sub("^Data:", "none (plain data),", line)])
        return as_summary(layout)

    def as_text(self) -> str:
        """Return plain text."""
        return self.summary().as_text()

    def as_html(self) -> str:
        """Return an HTML fragment."""
        return self.summary().as_html()

    def as_csv(self) -> str:
        """Return `to_frame` as CSV. Text that a spreadsheet would run gets an apostrophe."""
        safe = self.to_frame().map(lambda x: spreadsheet_safe(x) if isinstance(x, str) else x)
        return safe.to_csv(index=False, lineterminator="\n")

    def as_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """Return a LaTeX table, which needs the booktabs package.

        Each model has a column of statistics and one of p-values. More than four models get a line
        of p-values each, as in the text.

        Parameters
        ----------
        caption : str, optional
            Plain text.
        label : str, optional
            The key for references, such as "tab:residuals".
        """
        if label is not None and not re.fullmatch(r"[\w:./ -]+", label, re.ASCII):
            raise OptionError(f"label may hold only letters, digits and :._/-; got {label!r}.")
        return as_latex(_layout(self._cells), caption, label)


class _Request(NamedTuple):
    """A test with its options."""

    test: type[WhitenessTest]
    options: Mapping[str, Any]
    is_standard: bool = False

    @property
    def name(self) -> str:
        options = [f"{key}={value!r}" for key, value in self.options.items()]
        return ", ".join([self.test.method, *options])


def _listed(items: Any) -> list[Any]:
    return list(items) if isinstance(items, list | tuple | range | np.ndarray) else [items]


def _requests(methods: Any, residual_sets: Sequence[Residuals]) -> list[_Request]:
    requests = []
    for each in _listed(methods):
        if isinstance(each, str) and each.lower() == STANDARD:
            for method, options in standard_tests(residual_sets):
                requests.append(_Request(find_test(method), options, is_standard=True))
        else:
            method, options = each if isinstance(each, tuple | list) else (each, {})
            requests.append(_Request(find_test(method), options))
    return requests


def _with_asymptotic_pvalue(job: Job, settings: Settings, result: TestResult) -> TestResult:
    """Store the asymptotic df and p-value in a bootstrapped result, if its test has them."""
    if result.n_resamples is None or "asymptotic" not in offered(job):
        return result
    # A fixed seed keeps this call from advancing a Generator that the other tests use.
    settings = settings._replace(calibration="asymptotic", n_resamples=None, rng=0)
    try:
        asymptotic, _ = evaluate(job, settings)
    except NOT_APPLICABLE:
        return result
    return replace(
        result, _arrays=result._arrays | {ASYMPTOTIC: (asymptotic.df, asymptotic.pvalue)}
    )


class _PlannedCell(NamedTuple):
    """A cell whose test has not run yet."""

    model: str
    method: str
    nlags: int | None
    call: tuple[Job, Settings] | str
    """The job with its settings, or the reason why the test does not apply."""


def _call_or_reason(
    request: _Request, residuals: Residuals, nlags: int | None, settings: Settings, missing: Missing
) -> tuple[Job, Settings] | str:
    # Options such as model_df change the residuals, which must then be checked again.
    data = residuals if request.options else Checked(residuals)
    wanted = settings.calibration
    if request.is_standard:
        wanted = wanted or AUTO
        nlags = nlags or standard_lags(request.test.method, residuals)
    try:
        job = job_of(request.test(data, nlags, missing=missing, **request.options))
        calibration = wanted if wanted == AUTO or wanted in offered(job) else None
    except NOT_APPLICABLE as error:
        return str(error)
    return job, settings._replace(calibration=calibration)


def _planned_cells(
    request: _Request,
    residual_sets: Mapping[str, Residuals],
    lags: Sequence[int | None],
    settings: Settings,
    missing: Missing,
) -> list[_PlannedCell]:
    """The cells of one test, for all lags and models."""
    cells = []
    for nlags in lags:
        calls = {
            model: _call_or_reason(request, residuals, nlags, settings, missing)
            for model, residuals in residual_sets.items()
        }
        if any(not isinstance(call, str) and not call[0].nlags for call in calls.values()):
            # The test has no lags, so it appears once.
            return [_PlannedCell(model, request.name, None, call) for model, call in calls.items()]
        cells += [_PlannedCell(model, request.name, nlags, call) for model, call in calls.items()]
    return cells


def _results_or_reasons(calls: Sequence[tuple[Job, Settings]]) -> list[Evaluated | str]:
    """Run the jobs on shared bootstrap samples, and return each result or why there is none.

    A job that fails in the shared run is run again alone.
    """
    done: Sequence[Evaluated | Exception]
    try:
        done = evaluate_all(calls, as_if_alone=True)
    except NOT_APPLICABLE as error:
        done = [error] * len(calls)
    if len(calls) == 1:
        return [str(each) if isinstance(each, Exception) else each for each in done]
    return [
        _results_or_reasons([call])[0] if isinstance(each, Exception) else each
        for call, each in zip(calls, done, strict=True)
    ]


def _completed(job: Job, settings: Settings, done: Evaluated, residuals: Residuals) -> TestResult:
    """Raise the job's warnings, and add to its result what only a table shows."""
    result, problems = done
    warn(problem for problem in problems if type(problem) is not CalibrationWarning)
    result = _with_asymptotic_pvalue(job, settings, result)
    tests_distribution = job.plan.null in (Null.NORMALITY, Null.DISTRIBUTION)
    if tests_distribution and (note := disagreement(residuals, result)):
        return replace(result, notes=(*result.notes, note))
    return result


def _cells(
    planned: Sequence[_PlannedCell], residual_sets: Mapping[str, Residuals]
) -> tuple[Cell, ...]:
    """Run the planned tests. Tests of one model run together, to share bootstrap samples."""
    results: dict[int, TestResult | str] = {}
    groups: dict[str | int, dict[int, tuple[Job, Settings]]] = {}
    for at, cell in enumerate(planned):
        if isinstance(cell.call, str):
            results[at] = cell.call
        else:
            # Tests share bootstrap samples only with an integer seed. If rng is a Generator, each
            # test runs separately and draws its own random numbers, in the order of the table.
            is_shared = seed_of(cell.call[1].rng) is not None
            groups.setdefault(cell.model if is_shared else at, {})[at] = cell.call
    for calls in groups.values():
        for at, done in zip(calls, _results_or_reasons(list(calls.values())), strict=True):
            residuals = residual_sets[planned[at].model]
            results[at] = done if isinstance(done, str) else _completed(*calls[at], done, residuals)
    return tuple(
        (cell.model, cell.method, cell.nlags, results[at]) for at, cell in enumerate(planned)
    )


@checks_keywords
def table(
    models: Any,
    methods: MethodName | str | Sequence[Any] = "adaptive",
    nlags: int | Sequence[int] | None = None,
    *,
    signif: float = 0.05,
    calibration: CalibrationName | None = None,
    n_resamples: int | None = None,
    rng: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    missing: Missing = "raise",
) -> Table:
    """Run several tests, at several lags, on several models.

    A footnote gives the reason if a test does not apply to a model, or if its p-value is
    unreliable; no `CalibrationWarning` is raised. A bootstrap p-value is followed by the
    asymptotic one in parentheses, if the test has one, for comparison with other software.

    Parameters
    ----------
    models : dict, list or one model
        Anything that `test_whiteness` takes, by name. The members of a list are numbered.
    methods : str or sequence
        Names of tests, or pairs of a name and a dict of its options. "standard" stands for the
        tests that a paper reports for that kind of model: a regression, an ARIMA, a VAR or a
        GARCH. Models of several kinds get the tests of each.
    nlags : int or sequence of int, optional
        By default each test's own. A test without lags appears once.
    calibration : str, optional
        Used by every test that has it; the others keep their default. The standard tests take
        "auto" by default, and "asymptotic" gives their asymptotic p-values.
    signif, n_resamples, rng, n_jobs, progress, missing
        See `test_whiteness`. With an integer `rng`, each cell equals that call with that seed.

    Returns
    -------
    Table

    Raises
    ------
    OptionError
        If a method or an option is unknown.

    See Also
    --------
    diagnose : One verdict on a model, with what to change.

    Examples
    --------
    >>> flow = sm.datasets.nile.load_pandas().data["volume"]
    >>> fit = sm.tsa.ARIMA(flow, order=(1, 0, 1)).fit()
    >>> wn.table(fit, "standard").to_frame()["method"].tolist()
    ['ljung_box', 'arch_lm', 'jarque_bera', 'cusum', 'cusum_squares']
    >>> grid = wn.table({"data": flow, "ARMA": fit}, ["ljung_box", "monti"], [4, 12])
    >>> len(grid.to_frame()), "toprule" in grid.as_latex(caption="Tests", label="tab:tests")
    (8, True)
    """
    several = isinstance(models, Mapping | list | tuple)
    models = named(models if several else [models], "table")
    lags = [k if k is None else check_int("nlags", k) for k in _listed(nlags)]
    if not lags or not _listed(methods):
        raise OptionError("methods and nlags must each have at least one entry.")
    if calibration is not None:
        calibration = canonical_calibration(check_choice("calibration", calibration, CALIBRATIONS))
    check_rng(rng)
    signif = check_between("signif", signif, 0, 1)
    settings = Settings(signif, calibration, n_resamples, seeded(rng), n_jobs, progress)
    residual_sets = {name: get_residuals(model, missing=missing) for name, model in models.items()}
    planned: list[_PlannedCell] = []
    for request in _requests(methods, list(residual_sets.values())):
        planned += _planned_cells(
            request, residual_sets, list(dict.fromkeys(lags)), settings, missing
        )
    return Table(_cells(planned, residual_sets))
