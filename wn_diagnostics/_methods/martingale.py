"""Chang, Jiang and Shao's test of the martingale difference hypothesis for many series."""

from functools import partial
from typing import Any

import numpy as np

from .._core import Residuals
from .._engine.calibration.monte_carlo import ReplicationCollector, stream
from .._engine.calibration.multiplier import MULTIPLIER_REPLICATIONS, MultiplierBootstrap
from .._engine.plan import Job, Lags, Needs, Null, Outcome, Plan, Settings, rules
from .._numerics.kernels import KERNELS, Multipliers, andrews_bandwidth
from .._numerics.lagged import BLOCK_CELLS, cross, row_blocks
from .._numerics.linalg import Array, Sample, centre, side_by_side, standardize
from .._utility.checks import check_bool, check_choice
from .._utility.citations import cites
from .._utility.parallel import Runner
from .base import WhitenessTest, titled


def _series_and_predictors(values: Array, quadratic: bool, scaled: bool) -> tuple[Array, Array]:
    x = standardize(values) if scaled else centre(values)
    predictors = side_by_side(x, x * x) if quadratic else x
    return x, predictors


def _largest_root_mean_square(x: Array) -> float:
    return np.sqrt(np.mean(x**2, 0).max())


def martingale(sample: Sample, nlags: int, quadratic: bool, scaled: bool) -> Array:
    x, predictors = _series_and_predictors(sample.values, quadratic, scaled)
    n, p = x.shape[-2:]
    largest = []
    for k in range(1, nlags + 1):
        blocks = (cross(x[..., rows], predictors, k) for rows in row_blocks(p))
        by_block = [np.abs(sums).max((-2, -1)) for sums in blocks]
        largest.append(np.max(by_block, 0) / (n - k))
    return n * np.cumsum(np.stack(largest, -1) ** 2, -1)


@cites("Chang, Jiang and Shao (2023)")
class MartingaleTest(WhitenessTest):
    r"""Test of the null hypothesis that the past does not predict the mean of any series.

    It works for any number of series.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `nlags` defaults to 2, or two more than the model's order.
    transform : {"linear", "quadratic"}
        Use the lagged series as predictors, or the lagged series and their squares.
    kernel : {"quadratic_spectral", "parzen", "bartlett"}
        The kernel that sets the autocorrelation of the bootstrap's random weights (multipliers).
    standardize : bool, default False
        Divide each series by its standard deviation. Without it the result depends on units.

    Raises
    ------
    InsufficientDataError
        If there are fewer than `nlags` + 4 observations.
    MissingDataError
        If the data have missing values.
    OptionError
        If `transform` or `kernel` is not one of its choices.

    See Also
    --------
    MaxCorrelationTest : Tests for correlation alone, and names the pair of series.

    Notes
    -----
    Let :math:`x_t` be the vector of demeaned series at each of :math:`n` observations, and
    :math:`\phi_t` the vector of predictors: :math:`x_t`, or :math:`x_t` and its squares. With
    :math:`K` = `nlags`,

    .. math:: T = n \sum_{k=1}^K \max_{i,j}
              \Big(\frac{1}{n - k} \sum_t \phi_{t,j} x_{t+k,i}\Big)^2.

    The p-value is from a Gaussian multiplier bootstrap. `details` holds its ``bandwidth``.

    Examples
    --------
    Ask whether the residuals of a VAR(2) of US growth rates can be predicted.

    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> growth = 100 * np.log(levels).diff().iloc[1:]
    >>> fit = sm.tsa.VAR(growth).fit(2)
    >>> round(wn.MartingaleTest(fit.resid, nlags=2).run(rng=0).statistic, 3)
    46.95
    """

    method = "martingale"
    aliases = ("martingale_difference", "martg", "chang_jiang_shao")

    def __init__(
        self,
        data: Any,
        nlags: int | None = None,
        *,
        transform: str = "linear",
        kernel: str = "quadratic_spectral",
        standardize: bool = False,
        **common: Any,
    ) -> None:
        check_choice("transform", transform, ("linear", "quadratic"))
        self._quadratic = transform == "quadratic"
        self._kernel = KERNELS[check_choice("kernel", kernel, KERNELS)]
        self._scaled = check_bool("standardize", standardize)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        p = record.values.shape[1]
        return Plan(
            titled("Chang-Jiang-Shao martingale difference test", quadratic=self._quadratic),
            Null.MARTINGALE,
            partial(martingale, nlags=nlags, quadratic=self._quadratic, scaled=self._scaled),
            (rules.UNCOUNTED, rules.CONSERVATIVE_MULTIPLIERS),
            needs=Needs(rows=nlags + 4, memory=48.0 * min(p * p, BLOCK_CELLS)),
            lags=Lags(max(2, record.model.order + 2)),
            calibrations={"multiplier": self._bootstrap},
        )

    def _bootstrap(self, job: Job, settings: Settings, runner: Runner) -> Outcome:
        collector = ReplicationCollector(job, settings, MULTIPLIER_REPLICATIONS)
        x, predictors = _series_and_predictors(job.record.values, self._quadratic, self._scaled)
        # The bootstrap runs in single precision, so the series are rescaled and the scale is
        # restored afterwards.
        x_unit = _largest_root_mean_square(x)
        predictor_unit = _largest_root_mean_square(predictors)
        x = x / x_unit
        predictors = predictors / predictor_unit
        bandwidth = andrews_bandwidth(x, predictors, job.nlags, self._kernel)
        multipliers = Multipliers(len(x) - job.nlags, self._kernel, bandwidth, stream(settings))
        bootstrap = MultiplierBootstrap(x, predictors, None, multipliers, studentize=False)

        def draw(start: int, stop: int) -> Array:
            largest = x_unit * predictor_unit * bootstrap.draw(runner, collector.total, start, stop)
            return np.cumsum(largest**2, 1)

        outcome = collector.filled_by(draw)
        outcome.details["bandwidth"] = bandwidth
        return outcome
