"""Finds the regressors that the user has built from lags of the dependent variable."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._numerics.linalg import Array, column_basis, partial_out
from .lag_functions import STORED_ROUNDING, filter_weights, monotone_lag

# The longest lag searched is two years of daily data. Each further lag slows the search and the
# bootstrap.
MAX_OWN_LAG = 750
# Only the last observations of a long sample are used, but at least a few for each regressor.
MAX_SEARCH_NOBS = 5000
NOBS_PER_REGRESSOR = 4
# Every candidate term is compared with a regressor on a short final subsample, the probe, whose
# length lies between these limits. Only the best are checked on the whole sample.
MAX_PROBE_NOBS = 120
MIN_PROBE_NOBS = 5
# At most this many tied candidates are checked. Ties arise in series with few distinct values.
MAX_TIES = 20
# Observations dropped inside the sample make a true lag disagree at some dates. A partial match
# counts only if it has this many distinct values, because counts and dummies also agree by chance.
DISTINCT_MATCHES = 10
# A regressor that agrees with a lag of y at every date could do so by chance. The match counts if
# the lag's changes take at least FEWEST_CHANGES distinct absolute values or, for a dummy or small
# counts, if the agreement covers at least MIN_DISCRETE_NOBS observations.
FEWEST_CHANGES = 5
MIN_DISCRETE_NOBS = 25
# A regressor's main lags are those with at least this share of its largest weight.
MAIN_WEIGHT = 0.45
# Correlations that differ by less than this are treated as tied.
TIED = 1e-9


class Term(NamedTuple):
    """A function of the past of y: its lag, lagged change, sum of lags, or lagged running total.

    A "filter" is any other weighted sum of lags, with the weights in `profile`. A "function" is
    nonlinear in one lag, and is approximated by that lag.
    """

    kind: str
    lag: int
    profile: tuple[float, ...] = ()

    def weights(self, of_level: bool) -> Array:
        """Return the weights on lags 1, 2, ... of y or, if `of_level`, of its cumulative sum."""
        weights = np.ones(self.lag) if self.kind == "sum" else np.eye(1, self.lag, self.lag - 1)[0]
        if self.kind == "filter":
            weights = np.array(self.profile)
        if self.kind == "change":
            weights = np.convolve(weights, [1, -1])
        if of_level and self.kind != "level":
            weights = np.convolve(weights, [1, -1])
        return weights


TERM_KINDS = ("lag", "change", "level", "sum")


class Match(NamedTuple):
    """Regressor number `column` is `scale` times the term, plus a constant."""

    column: int
    term: Term
    scale: float


@dataclass(frozen=True)
class OwnLags:
    """The regressors that are built from the past of a series.

    The series is y itself, unless y is a difference and a regressor is its lagged level, as in an
    error-correction or Dickey-Fuller regression. The series is then that level.
    """

    matches: tuple[Match, ...]

    @property
    def columns(self) -> list[int]:
        return [match.column for match in self.matches]

    @property
    def linear_count(self) -> int:
        """The number of regressors that are exactly linear in the lags."""
        return sum(match.term.kind != "function" for match in self.matches)

    @property
    def of_level(self) -> bool:
        return any(match.term.kind == "level" for match in self.matches)

    @property
    def plain_lags(self) -> list[int]:
        """The lags of y that are themselves regressors."""
        return sorted({match.term.lag for match in self.matches if match.term.kind == "lag"})

    @property
    def lag_map(self) -> Array:
        """The (order, m) matrix that maps the stacked lags of the series to these regressors."""
        each = [match.scale * match.term.weights(self.of_level) for match in self.matches]
        order = max(map(len, each))
        return np.column_stack([np.pad(weights, (0, order - len(weights))) for weights in each])

    @property
    def lag_counts(self) -> dict[int, int]:
        """The lags at which the model counts as having a coefficient, each mapped to 1.

        A regressor such as a moving average involves several lags but has one coefficient. That is
        assigned to the longest of its main lags (see MAIN_WEIGHT) that no other regressor has
        taken.
        """
        taken: set[int] = set()
        magnitudes = np.abs(self.lag_map.T)
        reached = [np.flatnonzero(size >= MAIN_WEIGHT * size.max()) + 1 for size in magnitudes]
        for lags in sorted(reached, key=lambda lags: (len(lags), lags[-1])):
            free = [int(lag) for lag in lags if lag not in taken]
            taken.update(free[-1:])
        return dict.fromkeys(sorted(taken), 1)

    @property
    def count(self) -> int:
        """The number of linearly independent regressors among these."""
        return int(np.linalg.matrix_rank(self.lag_map / np.abs(self.lag_map).max(0)))

    def coefs(self, params: Array) -> Array:
        """Return the implied (order, 1) AR coefficients, given all the regression's estimates."""
        coefs = self.lag_map @ np.asarray(params, dtype=float)[self.columns, None]
        if self.of_level:
            coefs[0] += 1
        return coefs


def _term_changes(y: Array, kind: str, rows: Array, lags: Array) -> Array:
    """Return the first differences of the terms of one kind. `rows` and `lags` broadcast.

    Differences are compared instead of values, because they are free of constants and trends.
    """
    at = rows - lags
    if kind == "lag":
        return y[at] - y[at - 1]
    if kind == "change":
        return y[at] - 2 * y[at - 1] + y[at - 2]
    if kind == "level":
        return y[at]
    return y[rows - 1] - y[at - 1]


def _unit_columns(x: Array) -> Array:
    x = x - x.mean(0)
    norms = np.linalg.norm(x, axis=0)
    return x / np.where(norms > 0, norms, 1)


def _likeliest_terms(y: Array, changes: Array) -> Iterator[tuple[int, list[Term]]]:
    """Yield each regressor's column number, and the terms that it most resembles.

    Resemblance is the absolute correlation of the first differences, in a short subsample at the
    end of the data (the probe).
    """
    n = len(y)
    probe = min(max(n // 3, MIN_PROBE_NOBS), MAX_PROBE_NOBS)
    lags = np.arange(1, min(n - probe - 2, MAX_OWN_LAG) + 1)
    if not len(lags):
        return
    rows = np.arange(n - probe, n)[:, None]
    candidates = np.hstack([_term_changes(y, kind, rows, lags) for kind in TERM_KINDS])
    likeness = np.abs(_unit_columns(changes[-probe:]).T @ _unit_columns(candidates))
    for column, correlations in enumerate(likeness):
        best = np.flatnonzero(correlations > correlations.max() - TIED)[:MAX_TIES]
        yield column, [Term(TERM_KINDS[j // len(lags)], int(lags[j % len(lags)])) for j in best]


def _scale_of(term: Term, y: Array, changes: Array, mean_absolute_error: float) -> float | None:
    """Return c if a regressor with these differences is c times the term, or else None."""
    rows = np.arange(term.lag + 2, len(y))
    expected = _term_changes(y, term.kind, rows, np.array(term.lag))
    actual = changes[rows - 1]
    moves = expected != 0
    if moves.sum() < FEWEST_CHANGES:
        return None
    scale = float(np.median(actual[moves] / expected[moves]))
    if scale == 0:
        return None
    tolerance = STORED_ROUNDING * min(mean_absolute_error, float(expected.std()))
    agree = np.abs(actual / scale - expected) <= tolerance
    if agree.all():
        varied = len(np.unique(np.abs(expected[moves]))) >= FEWEST_CHANGES
        return scale if varied or len(rows) >= MIN_DISCRETE_NOBS else None
    mostly = agree[moves].mean() > 0.5 and len(np.unique(expected[agree])) >= DISTINCT_MATCHES
    return scale if mostly else None


def _error_correction_term(
    y: Array, design: Array, others: list[int], mean_absolute_error: float
) -> Match | None:
    """Find a regressor that is an error-correction term, such as level(t-1) - b * z(t-1).

    Here y is the difference of the level. The term's change from t to t + 1 is y_t minus b times
    the change in z, and that change in z is also a regressor. So y_t is an exact linear function of
    the regressors at t and t + 1, with opposite coefficients on the two values of this term.
    """
    x = design[:, others]
    if len(others) < 2 or len(y) < 2 * len(others) + 2 * FEWEST_CHANGES:
        return None
    both = np.hstack([x[1:], x[:-1]])
    both = both - both.mean(0)
    norms = np.linalg.norm(both, axis=0)
    norms[norms == 0] = 1
    target = y[:-1] - y[:-1].mean()
    weights = np.linalg.lstsq(both / norms, target, rcond=1e-10)[0] / norms
    if np.abs(target - both @ weights).max() > STORED_ROUNDING * mean_absolute_error:
        return None
    later, now = np.split(weights, 2)
    share = np.abs(later) * np.diff(x, axis=0).std(0) * np.isclose(later, -now, rtol=0.01, atol=0)
    j = int(share.argmax())
    return (
        Match(others[j], Term("level", 1), 1 / later[j])
        if share[j] > mean_absolute_error / 2
        else None
    )


def _filters_and_functions(y: Array, design: Array, others: list[int]) -> Iterator[Match]:
    """Yield the other regressors that are weighted sums of lags, or monotone in one lag."""
    others = [j for j in others if np.ptp(design[:, j])]
    if not others:
        return
    for j, weights in zip(others, filter_weights(y, design[:, others]), strict=True):
        if weights is not None:
            yield Match(j, Term("filter", len(weights), tuple(weights)), 1.0)
        elif found := monotone_lag(y, design[:, j]):
            lag, slope = found
            yield Match(j, Term("function", lag), slope)


def find_own_lags(y: Array, design: Array | None) -> OwnLags | None:
    """Return the columns of the (n, d) design that are built from lags of y, or None.

    A lag is recognized by its values, so it does not matter how it was named or made, or that its
    first values precede the sample.
    """
    y = np.asarray(y, dtype=float)
    if design is None or y.size != len(y) or len(y) != len(design):
        return None
    y = y.ravel()
    design = np.asarray(design, dtype=float).reshape(len(y), -1)
    rows = max(MAX_SEARCH_NOBS, NOBS_PER_REGRESSOR * design.shape[1])
    y = y[-rows:]
    design = design[-rows:]
    if not (design.size and np.isfinite(y).all() and np.isfinite(design).all()):
        return None
    changes = np.diff(design, axis=0)
    mean_absolute_error = float(np.abs(partial_out(y[:, None], column_basis(design))).mean())
    matches = []
    for column, terms in _likeliest_terms(y, changes):
        for term in terms if np.ptp(changes[:, column]) else ():
            scale = _scale_of(term, y, changes[:, column], mean_absolute_error)
            if scale is not None:
                matches.append(Match(column, term, scale))
                break
    found = OwnLags(tuple(matches))
    others = [j for j in range(design.shape[1]) if j not in found.columns]
    if not found.of_level and (
        correction := _error_correction_term(y, design, others, mean_absolute_error)
    ):
        matches.append(correction)
        others.remove(correction.column)
    matches.extend(_filters_and_functions(y, design, others))
    return OwnLags(tuple(sorted(matches))) if matches else None


def lag_columns(own: OwnLags | None) -> dict[int, int]:
    """Map the column of each regressor that is built from lags of y to its longest lag."""
    return {} if own is None else {match.column: match.term.lag for match in own.matches}
