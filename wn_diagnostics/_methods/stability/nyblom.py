"""Nyblom's test that the parameters of a volatility model are constant."""

from typing import Any

import numpy as np

from ..._core import Residuals, cached, part_of
from ..._engine.plan import Lags, Needs, Null, Outcome, Plan, rules
from ..._numerics.linalg import TINY, Array, Sample, column_basis, sum_squares
from ..._numerics.reference import SquaredBridges
from ..._tables.dates import label_text
from ..._utility.citations import cites
from ..._utility.exceptions import UnsupportedInputError
from ..base import WhitenessTest

# The scores are numerical derivatives, so those that are collinear to this tolerance count once.
SCORE_TOLERANCE = 1e-5
# With fewer observations per parameter than this, the asymptotic distribution is inaccurate.
NOBS_PER_PARAMETER = 60


def nyblom(sample: Sample) -> Array:
    assert sample.scores is not None
    usable = np.asarray(np.isfinite(sample.scores).all((-2, -1)))
    basis = column_basis(np.where(usable[..., None, None], sample.scores, 0), SCORE_TOLERANCE)
    total = sum_squares(np.cumsum(basis, -2)) / basis.shape[-2]
    return np.where(usable, total, np.nan)[..., None, :]


@cached
def _free_parameters(residuals: Residuals) -> Array:
    """The number of linearly independent scores of each fit, shape (1, p)."""
    scores = part_of(residuals, "scores")
    if scores is None:
        raise UnsupportedInputError(
            "'nyblom' needs the scores (the gradient of the log likelihood) of a fit from the "
            "arch package, or of a list of such fits. To test the stability of other models, use "
            "'cusum'."
        )
    counts = column_basis(scores, SCORE_TOLERANCE).any(-2).sum(-1)
    if not counts.all():
        raise UnsupportedInputError(
            "'nyblom' tests a model's parameters, and this model has none. Use 'cusum'."
        )
    return counts[None]


@cites("Nyblom (1989)")
class NyblomTest(WhitenessTest):
    r"""Nyblom's test of the null hypothesis that a volatility model's parameters are constant.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. `data` is an arch fit or a list or dict of them. The test has no lags.

    Raises
    ------
    UnsupportedInputError
        If `data` has no volatility model.

    See Also
    --------
    SupFTest : The same question for a regression.

    Notes
    -----
    Let :math:`s_t` be the score (the gradient of the log likelihood) of the :math:`m` parameters at
    each of :math:`n` observations, and :math:`S_t = s_1 + \dots + s_t`. Then

    .. math:: L = \mathrm{tr}\Big\{\big(\sum s_t s_t'\big)^{-1} \sum S_t S_t'\Big\} / n.

    Under the null, :math:`L` is asymptotically distributed as
    :math:`\sum_{j \ge 1} X_j / (\pi j)^2` for independent :math:`X_j \sim \chi^2(m)` (the
    Cramér-von Mises distribution). The scores are demeaned, which matters if an estimate lies on a
    bound. For a single fit, `details` has an asymptotic test of each parameter, such as
    ``omega_statistic`` and ``omega_pvalue``. ``details["row"]`` is the observation at which the
    cumulative scores are largest.

    Examples
    --------
    >>> from arch import arch_model
    >>> from arch.data import sp500
    >>> returns = 100 * sp500.load()["Adj Close"].pct_change().dropna()
    >>> fit = arch_model(returns).fit(disp="off")
    >>> round(wn.NyblomTest(fit).run().statistic, 1)
    2.4
    """

    method = "nyblom"
    aliases = ("nyblom_hansen",)
    requires = "a volatility model"

    def plan(self, record: Residuals, nlags: int) -> Plan:
        counts = _free_parameters(record)
        n = len(record.values)

        def finish(outcome: Outcome) -> None:
            j = int(np.argmax(outcome.tables["by_series"]["statistic"]))
            scores: Any = part_of(record, "scores")
            sums = np.cumsum(column_basis(scores[j], SCORE_TOLERANCE), 0)
            at = int(np.argmax(np.sum(sums**2, 1)))
            outcome.details |= {"row": label_text(record.index[at]), "series": record.names[j]}
            outcome.arrays["position"] = at
            model = record.model.members.get(record.names[j], record.model)
            own = dict(zip(model.spec.get("parameters", ()), scores[j].T, strict=False))
            paths = {name: np.cumsum(s) / np.sqrt(max(s @ s, TINY)) for name, s in own.items()}
            statistics = {name: float(np.mean(path**2)) for name, path in paths.items()}
            if statistics:
                name = max(statistics, key=statistics.__getitem__)
                outcome.arrays["parameter"] = name, paths[name]
            for name, x in () if record.model.members else statistics.items():
                pvalue = float(SquaredBridges(np.ones(1)).sf(np.array([x]))[0])
                outcome.details |= {f"{name}_statistic": x, f"{name}_pvalue": pvalue}

        fixed = rules.Rule(
            lambda e: not e.record.model.fitted,
            "the asymptotic distribution assumes that the parameters were estimated on these "
            "observations, but they were fixed",
        )
        return Plan(
            "Nyblom stability test",
            Null.CONSTANT_PARAMETERS,
            nyblom,
            (fixed, rules.few_observations(lambda e: e.n < NOBS_PER_PARAMETER * counts.max())),
            reference=lambda _: SquaredBridges(counts),
            needs=Needs(2 * int(counts.max()), 32.0 * n * counts.sum(), scores=True),
            lags=Lags(0),
            finish=finish,
        )
