"""The default test: one p-value for the shapes of correlation that faults have."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special
from scipy.signal import lfilter
from scipy.sparse.linalg import svds

from .._calibration import draws as mc
from .._calibration.asymptotic import from_reference
from .._calibration.resampling import EXCHANGEABLE, Resampling, usual_scheme
from .._checks import check_int
from .._notes import Note
from .._numerics.lagged import BLOCK_CELLS, autocorrelations
from .._numerics.linalg import Array, Sample
from .._parallel import Runner
from .._plan import rules
from .._plan.evidence import Evidence, standardized
from .._plan.outcome import Outcome
from .._plan.plan import Job, Lags, Needs, Null, Plan, Settings
from .._plan.reference import HarmonicMean
from .._residuals import Residuals, filled, observed_cells, remembered, seasons, shares_regressors
from .adaptive_parts import COLUMNS, SHAPES, Adaptive, Scores, effective_rows
from .base import WhitenessTest
from .pairs import add_pairs

REACH = 20
DECAY, LIGHTEST = 1.5, 0.03
# The least weights of the first and second seasonal lag, where the heaviest lag has 1.
SEASONAL = (0.5, 0.15)
# Rows for each series from which the limit is accurate, and the most series for which it is.
LONG, FEW = 10_000, 10


def _predictable(e: Evidence) -> bool:
    """Whether many series' lagged products are correlated, as martingale differences' are not."""
    if e.p < FEW:
        return False
    x = standardized(e.record)
    products = x[1:] * x[:-1]
    r = products.mean(0)
    if np.mean(r * r) > 0.01 + 4 / e.n:
        return False
    memory = autocorrelations(products + 1e-12 * x[1:], 3).sum(0) + 3 / e.n
    return bool(memory.mean() > max(0.02, 3 * memory.std() / np.sqrt(e.p)))


UNIMITATED = rules.Rule(
    lambda e: e.calibration == "wild" and e.p >= FEW and rules.SKEWED.fires(e),
    "{e.p} series are skewed, which sign flips do not reproduce, so single pairs were given no "
    "weight and their p-values are too small",
    'Use calibration="permutation"',
    resampled=True,
)
RULES = (
    UNIMITATED,
    rules.Rule(
        _predictable,
        "the {e.p} series look uncorrelated but predictable, which raises the level",
        "Allow for a level of up to 15%, or test fewer series at a time",
        resampled=True,
    ),
    rules.UNFLIPPABLE,
    # Nearly all the weight is on the first few lags.
    rules.TOO_LARGE._replace(
        fires=lambda e: rules.TOO_LARGE.fires(replace(e, nlags=min(e.nlags, 5)))
    ),
    rules.DESTROYED[1],
    rules.Rule(
        lambda e: e.calibration == "permutation" and e.clustering > 3 and e.p >= FEW,
        rules.CLUSTERING.cause + ", which permutation destroys",
        'If the series are skewed, allow for a level of up to 10%; if not, use calibration="wild"',
        resampled=True,
    ),
)
WORDS = {
    "own": "a series' own past",
    "factor": "a factor that the series share",
    "sparse": "one strong pair of series",
    "dense": "many weak pairs of series",
}


def _default_lags(record: Residuals) -> tuple[int, ...]:
    n, order = len(record.values), record.model.order
    near = max(min(max(REACH, order + 8), n // 4), min(order + 3, n - 4), 1)
    far = {k * period for period in seasons(record) for k in (1, 2) if 2 * k * period <= n}
    near = max([near, *(lag for lag in far if lag <= min(REACH + 6, near + 6))])
    return tuple(sorted({*range(1, near + 1), *far}))


def _weights(record: Residuals, lags: Array) -> Array:
    """Decaying from lag 1, and again from the first lag that the model lacks."""
    order = record.model.order
    weights = np.maximum(np.where(lags > order, lags - order, lags) ** -DECAY, LIGHTEST)
    for period in seasons(record):
        for k, least in enumerate(SEASONAL, 1):
            weights[lags == k * period] = np.maximum(weights[lags == k * period], least)
    return weights


@remembered
def _loading(record: Residuals) -> Array:
    x = standardized(record)
    if x.shape[1] <= 200:
        return np.linalg.eigh(x.T @ x)[1][:, -1]
    return svds(x, 1, v0=np.cos(np.arange(min(x.shape))))[2][0]


@remembered
def _rows(record: Residuals) -> float:
    return effective_rows(standardized(record)) if len(record.names) > 1 else np.inf


@remembered
def _calm(record: Residuals) -> Array | None:
    """One over the volatility that many series share, if it moves much.

    It comes from earlier rows alone, so that unpredictable series stay so when scaled by it.
    """
    e = Evidence(record)
    if e.p < FEW or observed_cells(record) is not None or e.shared_clustering <= 3:
        return None
    sizes = np.mean(standardized(record) ** 2, 1)
    variance = lfilter([0, 0.2], [1, -0.8], sizes, zi=[sizes[:10].mean()])[0] + 0.02
    return variance[:, None] ** -0.5 if variance.std() > 0.5 * variance.mean() else None


def evidence_at(record: Residuals, lags: tuple[int, ...]) -> Array:
    """Minus the log of a rough p-value for each of these lags alone."""
    statistic = Adaptive(
        lags, np.ones(len(lags)), frozenset(), True, _loading(record), _rows(record)
    )
    sample = Sample(filled(record), observed_cells(record))
    return np.logaddexp.reduce(statistic.terms(sample)[0], 0)


def _scheme(e: Evidence) -> str:
    """Signs lose the skewness of the series, on which the largest of many scores depends."""
    permute = observed_cells(e.record) is None and rules.SKEWED.fires(e)
    permute = permute and (e.p >= FEW or e.clustering <= EXCHANGEABLE)
    return "permutation" if permute else usual_scheme(e)


def _adapted(job: Job, scheme: str) -> Job:
    """Sign flips keep each row's size, so rows can be scaled, but they lose the skewness."""
    changes: dict[str, Any] = {}
    if scheme == "wild" and (calm := _calm(job.record)) is not None:
        changes |= {"scale": calm, "rows": effective_rows(standardized(job.record) * calm)}
    if UNIMITATED.fires(Evidence(job.record, job.nlags, scheme)):
        changes["shares"] = tuple(1e-300 if k == "sparse" else x for k, x in SHAPES.items())
    return _changed(job, **changes) if changes else job


def _changed(job: Job, **changes: Any) -> Job:
    """The job with these fields of its statistic replaced."""
    return replace(job, plan=replace(job.plan, statistic=replace(_statistic(job), **changes)))


def _statistic(job: Job) -> Adaptive:
    assert isinstance(job.plan.statistic, Adaptive)
    return job.plan.statistic


def _explain(job: Job, outcome: Outcome, largest: Array, signif: float) -> Outcome:
    """Add the pairs, and the shape and lag that weigh most in the statistic."""
    statistic, record = _statistic(job), job.record
    terms = statistic.observed(job.sample)[0]
    # The sum over all pairs also grows with a strong fault of any other shape, which says more.
    terms = np.vstack([terms[:-1], np.minimum(terms[-1], 0.6 * terms[-1])])
    shape, at = np.unravel_index(terms.argmax(), terms.shape)
    name, lag = "own" if len(record.names) == 1 else list(SHAPES)[shape], statistic.lags[at]
    outcome.details |= {"shape": name, "lag": lag}
    if outcome.pvalues[-1] <= signif:
        outcome.notes.append(
            Note(f"The strongest evidence is in {WORDS[name]}, at lag {lag}.", "detail")
        )
    scores = plain = Scores(job.sample, statistic.partialled, statistic.dynamic)
    if statistic.scale is not None:
        scores = Scores(job.sample, statistic.partialled, statistic.dynamic, statistic.scale)
        outcome.notes.append(Note("Rows were scaled by the series' shared volatility.", "detail"))
    add_pairs(
        outcome,
        scores,
        plain.correlations,
        largest,
        statistic.lags,
        record.names,
        len(record.values),
        record.model.lag_counts,
    )
    outcome.arrays |= {
        "label": "correlation",
        "partialled": sorted(statistic.partialled & set(statistic.lags)),
    }
    return outcome


def _ranked(job: Job, draws: Array, signif: float) -> Outcome:
    outcome = mc.from_draws(job.statistics[:, 0], draws[..., 0], signif)
    for name, value, column in list(zip(COLUMNS, job.statistics[-1], draws[:, -1].T, strict=True))[
        1:
    ]:
        outcome.details[f"{name}_statistic"] = float(value)
        outcome.details[f"{name}_pvalue"] = float(mc.pvalues(value, column))
    return _explain(job, outcome, draws[:, -1, COLUMNS.index("sparse")], signif)


def _limit(job: Job, settings: Settings, runner: Runner) -> Outcome:
    """In a long sample the scores are standard normal, and nearly independent."""
    if job.plan.needs.regressors:
        job = _changed(job, partialled=frozenset(_statistic(job).lags))
    statistic, p = _statistic(job), len(job.record.names)
    alone = HarmonicMean(statistic.weights[:, None])
    every = HarmonicMean(np.outer(statistic.weights, list(SHAPES.values()))) if p > 1 else alone
    outcome = from_reference(job.statistics[:, 0], every, settings.signif)
    last, cells = dict(zip(COLUMNS, job.statistics[-1], strict=True)), p * p * len(job.lags)
    # The middle statistic has no closed form; a fixed sample of normals stands for its limit.
    normals = np.random.default_rng(0).standard_normal((999, min(cells, 4000)))
    tails: dict[str, Any] = {
        name: alone.tail(last[name] - np.log(SHAPES[name])) for name in ("own", "factor")
    }
    tails["sparse"] = -np.expm1(cells * np.log1p(-2 * special.ndtr(-last["sparse"])))
    tails["dense"] = special.chdtrc(statistic.observed(job.sample)[1][4].sum(), last["dense"])
    middle = special.logsumexp(normals**2 / 4, 1) + np.log(cells / normals.shape[1])
    tails["middle"] = mc.pvalues(last["middle"], middle)
    for name, tail in tails.items():
        outcome.details |= {f"{name}_statistic": float(last[name]), f"{name}_pvalue": float(tail)}
    outcome.details["failed_refits"] = 0
    quantiles = -special.ndtri(-np.expm1(np.log(np.arange(1, 1e4) / 1e4) / cells) / 2)
    return _explain(job, outcome, quantiles, settings.signif)


@remembered
def _is_long(record: Residuals) -> bool:
    n, p = record.values.shape
    # The products' kurtosis is the square of the series', and must be small beside n.
    return p <= FEW and n >= LONG * p and n >= 200 * (Evidence(record).kurtosis + 3) ** 2


class AdaptiveTest(WhitenessTest):
    r"""The default test of the null hypothesis of no serial correlation.

    The null is that no series is correlated with any series' past, whatever other
    dependence there is. The test works for any number of series.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. By default the lags are 1 to 20 (eight beyond the model's order,
        and at most n / 4) and the first two multiples of each seasonal period, up to n / 2.
    period : int, optional
        Test the seasonal lags period, 2 period, ... instead. `nlags` then defaults to 2.

    Notes
    -----
    With :math:`g` the lagged series, from which the model's regressors are partialled out
    at the lags where they matter, the scores are

    .. math:: z_{ijk} = \sum_t u_{i,t} g_{j,t-k} \Big/
              \Big(\sum_t u_{i,t}^2 g_{j,t-k}^2\Big)^{1/2}.

    At each lag, four shapes get a p-value: a series' own past (the trace), the first
    principal component, the strongest pair (sparse) and all pairs together (dense). The
    statistic is :math:`\log \sum w / p` over shapes and lags. The weights :math:`w` add up
    to 1, decay with the lag, and rise at the seasonal lags. It is ranked among draws in which
    the model is refitted. Unless `n_resamples` is given, drawing stops once the answer is
    settled, and up to ten series with 10,000 rows each use the limit and need no draws.

    The result has `pairs`. Its `details` have the ``shape`` and ``lag`` that weigh most, and
    ``own_pvalue`` and ``own_statistic`` over all lags. The same are there for ``factor``,
    ``sparse`` (:math:`\max |z|`), ``dense`` (a sum of squares like Hosking's) and ``middle``
    (:math:`\log \sum \exp(z^2 / 4)`, for a few strong pairs; it has no weight).

    References
    ----------
    The shapes build on Chang, Yao and Zhou (2017), Biometrika 104, 111-127, and Hosking (1980),
    Journal of the American Statistical Association 75, 602-608; their combination on Wilson
    (2019), Proceedings of the National Academy of Sciences 116, 1195-1200.

    Examples
    --------
    >>> result = wn.AdaptiveTest(macro).run(rng=0)
    >>> result.conclusion, result.pairs.loc[0, ["series", "lagged_series"]].tolist()
    ('reject', ['realinv', 'realcons'])
    """

    method = "adaptive"
    aliases = ("default",)

    def __init__(
        self, data: Any, nlags: int | None = None, *, period: int | None = None, **common: Any
    ) -> None:
        self._period = 1 if period is None else check_int("period", period)
        self._own_lags = nlags is None
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        (n, p), model, step = record.values.shape, record.model, self._period
        lags, choice = tuple(range(step, step * min(nlags, n) + 1, step)), Lags(step=step)
        if step == 1:
            usual = _default_lags(record)
            lags = usual if self._own_lags else lags
            choice = Lags(usual[-1], tested=lags)
        weights = _weights(record, np.array(lags)) if step == 1 else step / np.array(lags)
        shared = shares_regressors(record)
        regressors = shared or (p == 1 and model.fitted and (model.order or not model.has_variance))
        seasonal = [lag for lag in model.lag_counts if lag > model.order]
        # The lags inside a long model say little more than its first, and are costly.
        near = [1, 2, model.order + 1, model.order + 2]
        partialled = frozenset([*near, *seasonal] if regressors else [])
        calibrations: dict[str, Any] = {
            "resample": Resampling(_ranked, _scheme, sequential=True, adapt=_adapted)
        }
        if (
            (regressors or not record.model_df)
            and observed_cells(record) is None
            and _is_long(record)
        ):
            calibrations = {"asymptotic": _limit, **calibrations}
        statistic = partial(Adaptive, lags, weights, partialled, record.model_df > 0)
        plan = Plan(
            "Adaptive white noise test",
            Null.NO_CORRELATION,
            statistic(np.ones(p)),
            RULES,
            needs=Needs(
                rows=step * nlags + 4,
                memory=16.0 * min(p * p, BLOCK_CELLS) + 24.0 * n * p + 8.0 * min(p, n) ** 2,
                regressors=bool(regressors),
                gaps=True,
                float32=True,
            ),
            lags=choice,
            calibrations=calibrations,
            self_normalized=True,
        )
        return replace(
            plan,
            prepare=lambda _: replace(plan, statistic=statistic(_loading(record), _rows(record))),
        )
