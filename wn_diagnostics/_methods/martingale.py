"""Chang, Jiang and Shao's test of the martingale difference hypothesis for many series."""

from functools import partial
from typing import Any

import numpy as np

from .._calibration.draws import Tally, stream
from .._calibration.multiplier import MultiplierBootstrap
from .._checks import check_bool, check_choice
from .._numerics.kernels import KERNELS, Multipliers, andrews_bandwidth
from .._numerics.lagged import BLOCK_CELLS, cross, row_blocks
from .._numerics.linalg import Array, Sample, centre, side_by_side, standardize
from .._parallel import Runner
from .._plan import rules
from .._plan.outcome import Outcome
from .._plan.plan import Job, Lags, Needs, Null, Plan, Settings
from .._residuals import Residuals
from .base import WhitenessTest


def _series(values: Array, quadratic: bool, scaled: bool) -> tuple[Array, Array]:
    x = standardize(values) if scaled else centre(values)
    return x, side_by_side(x, x * x) if quadratic else x


def martingale(sample: Sample, nlags: int, quadratic: bool, scaled: bool) -> Array:
    x, lagged = _series(sample.values, quadratic, scaled)
    (n, p), largest = x.shape[-2:], []
    for k in range(1, nlags + 1):
        tops = [np.abs(cross(x[..., rows], lagged, k)).max((-2, -1)) for rows in row_blocks(p)]
        largest.append(np.max(tops, 0) / (n - k))
    return n * np.cumsum(np.stack(largest, -1) ** 2, -1)


class MartingaleTest(WhitenessTest):
    r"""Test of the null hypothesis that the past does not predict the mean of any series.

    It works for any number of series.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`. `nlags` defaults to 2, or two more than the model's order.
    transform : {"linear", "quadratic"}
        Predict with the lagged series, or with their squares too.
    kernel : {"quadratic_spectral", "parzen", "bartlett"}
        The covariance of the multipliers.
    standardize : bool, default False
        Divide each series by its standard deviation. Without it the result depends on units.

    Notes
    -----
    With :math:`\phi` the centred series, or those and their squares,

    .. math:: T = n \sum_{k=1}^K \max_{i,j}
              \Big(\frac{1}{n - k} \sum_t \phi_{t,j} x_{t+k,i}\Big)^2,

    calibrated by a Gaussian multiplier bootstrap. `details` holds its ``bandwidth``.

    References
    ----------
    Chang, Jiang and Shao (2023), Journal of Econometrics 235, 972-1000.

    Examples
    --------
    >>> round(wn.MartingaleTest(var_fit.resid, nlags=2).run(rng=0).statistic, 3)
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
        self._quadratic = check_choice("transform", transform, ("linear", "quadratic")) != "linear"
        self._kernel = KERNELS[check_choice("kernel", kernel, KERNELS)]
        self._scaled = check_bool("standardize", standardize)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        (n, p), options = record.values.shape, (self._quadratic, self._scaled)

        def bootstrap(job: Job, settings: Settings, runner: Runner) -> Outcome:
            tally, (x, lagged) = Tally(job, settings, 2000), _series(record.values, *options)
            # The draws are in single precision, so the units are taken out and put back.
            units = [np.sqrt(np.mean(each**2, 0).max()) for each in (x, lagged)]
            x, lagged = x / units[0], lagged / units[1]
            bandwidth = andrews_bandwidth(x, lagged, nlags, self._kernel)
            multipliers = Multipliers(n - nlags, self._kernel, bandwidth, stream(settings))
            draw = partial(MultiplierBootstrap(x, lagged, None, multipliers, False).draw, runner)
            outcome = tally.filled_by(
                lambda *span: np.cumsum((np.prod(units) * draw(tally.total, *span)) ** 2, 1)
            )
            outcome.details["bandwidth"] = bandwidth
            return outcome

        return Plan(
            "Martingale difference test" + " (quadratic)" * self._quadratic,
            Null.MARTINGALE,
            partial(martingale, nlags=nlags, quadratic=options[0], scaled=options[1]),
            (rules.UNCOUNTED,),
            needs=Needs(nlags + 4, 48.0 * min(p * p, BLOCK_CELLS)),
            lags=Lags(max(2, record.model.order + 2)),
            calibrations={"multiplier": bootstrap},
        )
