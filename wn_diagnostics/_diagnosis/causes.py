"""Faults that show up as others: a missing term, a break or a unit root looks like correlation.

Each explanation must earn its place beside the residuals' own lags, much as by the BIC. These
checks are silent unless it does, so on a correct model they add almost nothing to the level.
"""

from dataclasses import dataclass
from math import log

import numpy as np
from arch.unitroot import ADF, KPSS
from scipy import special
from statsmodels.tsa.adfvalues import mackinnonp

from .._numerics.lagged import autocorrelations
from .._numerics.linalg import Array, column_basis, lag_matrix, partial_out, row_squares
from .._parallel import quietly
from .._plan.evidence import Evidence, standardized
from .._plan.reference import SquaredBridges
from .._residuals import Residuals, filled, regressors_of, shares_regressors
from .._tables.dates import label_text
from .advice import BEND, SPLIT, Advice, differences, lacks_constant, member

OWN_LAGS = 2
FARTHEST = 60
TRIM = 0.05
# A break costs this many times log n: a coefficient, and the search for its date.
BREAK = 2.6
FEWEST_ROWS = 25
# The most series on which a unit-root test is run, and the rows beyond which it thins them.
SUSPECTS, LONGEST = 5, 20_000
# The most coefficients that are searched for a change.
SLOPES = 200


@dataclass(frozen=True)
class Cause:
    advice: Advice
    test: str
    pvalue: float
    evidence: str
    margin: float = 0.0
    """By how much it beats its penalty, in twice the log likelihood."""
    position: int | None = None
    remedy: str | None = None
    """Where the usual one for its kind of advice would not help."""


def _design(record: Residuals) -> Array:
    shared = shares_regressors(record) or len(record.names) == 1
    design = regressors_of(record) if shared else None
    n = len(record.values)
    return np.zeros((n, 0)) if design is None else design.reshape(n, -1)


def _spike(u: Array) -> Array:
    """The longer lag that stands out from its neighbours, if any, as a column."""
    n = len(u)
    r = autocorrelations(u, min(FARTHEST, n // 4) + 1)[:, 0]
    excess = r[2:-1] - np.maximum(r[1:-2], r[3:])
    if not len(excess) or excess.max() < 4 / np.sqrt(n):
        return u[:, :0]
    lag = int(excess.argmax()) + 3
    return np.vstack([np.zeros((lag, 1)), u[:-lag]])


def _beside_lags(
    record: Residuals, u: Array, constant: bool = True, far: bool = True
) -> tuple[Array, Array]:
    """A series less what the regressors and its own lags explain, and their basis."""
    lags = lag_matrix(u, min(OWN_LAGS, len(u) // FEWEST_ROWS))
    lags = np.hstack([lags, _spike(u)]) if far else lags
    # The first row has no lags, and would pass for a trend or a step in a persistent series.
    others = [np.eye(len(u), 1), np.ones((len(u), int(constant)))]
    basis = column_basis(np.hstack([_design(record), lags, *others]), 1e-7)
    return partial_out(u, basis), basis


def _gain(u: Array, basis: Array, added: Array) -> float:
    """Twice the log likelihood that the added columns gain."""
    added = partial_out(added, basis)
    added = column_basis(added[:, np.abs(added).max(0) > 1e-6], 1e-7)
    return _ratio(float(np.sum((added.T @ u) ** 2) / (np.sum(u * u) + 1e-300)), u, basis)


def _ratio(share: float, u: Array, basis: Array) -> float:
    return -(len(u) - basis.shape[1]) * log(max(1 - share, 1e-12))


def _shifts(u: Array, basis: Array) -> tuple[Array, Array]:
    """For each column, the largest share that a step explains, and its last row before the step."""
    n = len(u)
    edge = max(int(TRIM * n), min(n // 10, 8))
    rows = np.arange(edge, n - edge - 1)
    free = rows[:, None] + 1 - row_squares(np.cumsum(basis, 0))[rows]
    # Rows of a larger variance must not pass for a shift.
    squares = np.cumsum(u * u, 0)
    share = (rows[:, None] + 1) / n
    variance = (
        squares[rows] / share * (1 - share) + (squares[-1] - squares[rows]) / (1 - share) * share
    )
    explained = np.cumsum(u, 0)[rows] ** 2 / np.maximum(free, 1e-3)
    return np.max(explained / np.maximum(variance, squares[-1]), 0), rows[explained.argmax(0)]


def _sup_tail(gain: float, searched: int) -> float:
    """DeLong's (1981) tail of the largest statistic over the dates, with Bonferroni's bound."""
    tail = np.sqrt(gain / (2 * np.pi)) * np.exp(-gain / 2) * 2 * log(1 / TRIM - 1)
    return float(min(searched * tail, 1))


def _settles(series: Array, term: Array) -> bool:
    """Whether the series stops wandering once the term is taken out."""
    u = partial_out(series, column_basis(np.hstack([term, np.ones_like(series)])))[:, 0]
    return bool(u[1:] @ u[:-1] < 0.8 * u @ u)


def _first_autocorrelations(record: Residuals) -> Array:
    x = standardized(record)
    return np.einsum("ij,ij->j", x[1:], x[:-1]) / len(x)


def missing_terms(record: Residuals) -> list[Cause]:
    """A constant, a trend or a step that explains a series better than its own past does."""
    (n, p), x = record.values.shape, standardized(record)
    if n < FEWEST_ROWS + 2 * _design(record).shape[1]:
        return []
    time, ones, found = np.linspace(-1, 1, n)[:, None], np.ones((n, 1)), []
    basis = column_basis(np.hstack([_design(record), ones]), 1e-7)
    root, r = Evidence(record).root, _first_autocorrelations(record)

    def wandering(j: int) -> float:
        # Near a unit root a series wanders off by itself, and a trend or step seems to fit.
        return 10 * min(max(root, r[j]), 1) ** 4

    def term(values: Array, added: Array, test: str, words: str, remedy: str | None = None) -> None:
        """Try the term in the series that most needs it, and in the mixture that most does."""
        trend = added is not ones
        u = partial_out(values, basis if trend else column_basis(_design(record), 1e-7))
        j = int(np.argmax(np.abs(added.T @ u) / (np.linalg.norm(u, axis=0) + 1e-300)))
        tries = [(values[:, [j]], 1, p)]
        if 1 < p <= min(n / 10, 30):
            tries.append((values @ np.linalg.lstsq(u, added, rcond=None)[0], p, 1))
        for series, df, searched in tries:
            gain = _gain(*_beside_lags(record, series, trend), added)
            margin = gain - special.chdtri(df, 0.25 / n / searched) - wandering(j) * (trend or 0.3)
            if margin > 0 and (not trend or _settles(series, added)):
                pvalue, name = searched * special.chdtrc(df, gain), record.names[j]
                advice = Advice("constant", name)
                found.append(Cause(advice, test, pvalue, words.format(name), margin, None, remedy))

    lacking = [lacks_constant(member(record, name)) for name in record.names]
    if any(lacking):
        term(filled(record) * lacking, ones, "LM test of a constant", "The mean of {} is not zero")
    term(x, time, "LM test of a trend", "The residuals of {} trend")
    bend = time**2 - np.mean(time**2)
    if np.abs(partial_out(time, basis)).max() < 1e-6 < np.abs(partial_out(bend, basis)).max():
        term(x, bend, "LM test of a trend", "The trend of {} is not straight", BEND)
    j = int(np.argmax(_shifts(partial_out(x, basis), basis)[0]))
    u, basis = _beside_lags(record, x[:, [j]])
    share, at = (each.item() for each in _shifts(u, basis))
    step = (np.arange(n) > at)[:, None]
    gain, name, row = _ratio(share, u, basis), record.names[j], label_text(record.index[at])
    if (margin := gain - BREAK * log(n) - 2 * log(p) - wandering(j)) > 0 and _settles(
        x[:, [j]], step
    ):
        words = f"The mean of {name} shifts after {row}"
        found.append(
            Cause(Advice("break", name, row=row), "sup-LR", _sup_tail(gain, p), words, margin, at)
        )
    return sorted(found, key=lambda cause: -cause.margin)


def changing_slope(record: Residuals) -> Cause | None:
    """A coefficient that changes, which shifts the mean of its regressor times the residuals."""
    (n, p), design, x = record.values.shape, _design(record), standardized(record)
    design = design[:, np.ptp(design, axis=0) > 1e-9 * np.abs(design).max(0, initial=0)]
    searched = p * design.shape[1]
    if record.model.has_variance or not 0 < searched <= SLOPES or n < 2 * FEWEST_ROWS:
        return None
    design, level = design - design.mean(0), np.full((n, 1), n**-0.5)
    tries = []
    for j in range(p):
        products = _beside_lags(record, x[:, [j]])[0] * design
        shares, rows = _shifts(products / (np.linalg.norm(products, axis=0) + 1e-300), level)
        tries.append((shares.max(), j, int(rows[shares.argmax()])))
    share, j, at = max(tries)
    gain, name, row = _ratio(share, x, level), record.names[j], label_text(record.index[at])
    if (margin := gain - BREAK * log(n) - 2 * log(searched)) <= 0:
        return None
    words = f"A coefficient in the equation of {name} changes after {row}"
    advice, pvalue = Advice("break", name, row=row), _sup_tail(gain, searched)
    return Cause(advice, "sup-LM", pvalue, words, margin, at, SPLIT.format(row))


def _stationarity(y: Array, regressors: int) -> tuple[float, float]:
    """The p-values of the nulls of a unit root and of stationarity."""
    y = y[~np.isnan(y)][:: -(-len(y) // LONGEST)]
    y = (y - y.mean()) / y.std()
    with quietly():
        try:
            statistic = ADF(y, max_lags=min(len(y) // 10, 12), method="bic").stat
        except (ValueError, RuntimeError):
            # An exact trend leaves the regression singular.
            statistic = 0.0
        level = KPSS(y, lags=int((len(y) / 100) ** 0.25)).stat
    # Residuals were fitted to look stationary, so they take Engle and Granger's tables.
    unit = mackinnonp(statistic, "c", min(regressors + 1, 6))
    return float(unit), float(SquaredBridges(np.ones(1)).sf(np.array([level]))[0])


def _wandering(series: Array, regressors: int) -> tuple[int, float] | None:
    """The most persistent column that looks integrated, and the p-value of its stationarity."""
    x = np.nan_to_num(series - np.nanmean(series, 0))
    roughness = np.sum(np.diff(x, axis=0) ** 2, 0) / np.maximum(np.sum(x * x, 0), 1e-300)
    for j in np.argsort(roughness)[:SUSPECTS]:
        if 0 < roughness[j] < 0.6:
            unit, stationary = _stationarity(series[:, j], regressors)
            if unit > 0.05:
                return int(j), stationary
    return None


def unit_root(record: Residuals) -> Cause | None:
    """A fitted root at or beyond one, or residuals that wander."""
    (n, p), model, e = record.values.shape, record.model, Evidence(record)
    if n < FEWEST_ROWS:
        return None
    root = e.root if e.root > 1 else e.real_root
    if root > max(0.95, 1 - 14 / n) and model.endog is not None:
        data = np.diff(
            np.reshape(model.endog, (len(model.endog), -1)).astype(float), differences(model), 0
        )
        found = _wandering(data, 0) if data.shape[1] == p else None
        # Under a unit root, n (root - 1) has a tail lighter than the exponential.
        j, pvalue = found or (0, 1.0)
        pvalue = min(pvalue, float(np.exp(-n * max(root - 1, 0))))
        kind = "is explosive" if root > 1 else "has a unit root, as far as the data can tell"
        words = f"The model {kind} (largest root {root:.3f})"
        if pvalue < 0.5:
            return Cause(Advice("difference", record.names[j]), "ADF and KPSS", pvalue, words)
    regressors = _design(record).shape[1] - 1 if model.family in ("OLS", "regression") else 0
    if (found := _wandering(record.values, max(regressors, 0))) is None:
        return None
    name, r = record.names[found[0]], _first_autocorrelations(record)[found[0]]
    words = f"The residuals of {name} wander like a random walk (r = {r:.2f} at lag 1)"
    words += ", so the regression may be spurious" * (regressors > 0)
    return Cause(Advice("difference", name), "ADF and KPSS", found[1], words)


def has_seasonal_means(record: Residuals, period: int, series: str) -> bool:
    """Whether dummies explain the series better than its own past. Smooth seasons need this."""
    n = len(record.values)
    if period > min(n / 3, 60):
        return False
    dummies = np.eye(period)[np.arange(n) % period]
    u = standardized(record)[:, [record.names.index(series)]]
    gain = _gain(*_beside_lags(record, u, far=False), dummies)
    return gain > special.chdtri(period - 1, 1e-4 / len(record.names))
