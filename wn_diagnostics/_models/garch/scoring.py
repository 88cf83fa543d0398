"""Re-estimates a volatility model by Fisher's method of scoring, for all replications together.

Each replication starts from the fit's estimates, which are the true parameters of the bootstrap.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._numerics.linalg import Array, transpose

# With this many observations the estimates vary so little that one step may suffice.
ONE_STEP_NOBS = 2500
# The iterations for a replication may stop when its log likelihood is roughly this far below the
# maximum.
MAX_LOGLIKE_SHORTFALL = 0.05
# The steps start close to the maximum, so a few are enough.
MAX_STEPS = 5
# The step of the forward differences of the log density.
STEP = 1e-6
# The floor on the eigenvalues of the scaled Hessian. A flatter direction would give huge steps.
LEAST_CURVATURE = 0.02
# A smaller violation of a constraint is rounding error.
CONSTRAINT_TOLERANCE = 1e-9
# A step is accepted if it lowers the log likelihood by less than this, which is numerical error.
HARMLESS_LOSS = 1e-3


class Estimates(NamedTuple):
    """The current estimates of each replication, and the errors and variances that they imply.

    `params` holds the parameters of the variance equation, of the mean, and of the distribution's
    shape, in that order. `z` holds the standardized errors and `density` their log densities.
    """

    params: Array
    errors: Array
    variance: Array
    z: Array
    density: Array

    @property
    def likelihood(self) -> Array:
        return self.density.sum(-1) - 0.5 * np.log(self.variance).sum(-1)


@dataclass(frozen=True, eq=False)
class Scoring:
    """The likelihood of a volatility model whose errors are linear in the mean's parameters."""

    variances: Callable[[Array, Array], Array]
    """Maps the variance and mean parameters and (replications, n) errors to the variances."""
    gradient: Callable[[Array, Array, Array, Array], Array]
    """Returns the derivatives of the log variance, which may be common to all replications."""
    log_density: Callable[..., Array]
    params: Array
    sizes: tuple[int, int]
    """The numbers of volatility and of mean parameters."""
    constraints: tuple[Array, Array]
    """The matrices A and b of the constraints A params >= b."""

    def curvature(self, z: Array) -> Array:
        """Return minus the Hessian of the log density, averaged over the standardized errors z.

        The derivatives are by the log variance, the error and the shape parameters.
        """
        shape = self.params[sum(self.sizes) :]

        def mean(x: Array) -> float:
            moved = (z + x[1]) * np.exp(-x[0] / 2)
            return self.log_density(moved, *(shape + x[2:])).mean() - x[0] / 2

        # These are the finite-difference steps for the log variance, the error and the shape
        # parameters. The step for the error is wide, to smooth the sharp peak of a generalized
        # error density.
        steps = np.diag([0.01, 0.1, 0.001, 0.01][: 2 + len(shape)])
        rows = [
            [mean(a - b) + mean(b - a) - mean(a + b) - mean(-a - b) for b in steps] for a in steps
        ]
        hessian = np.array(rows) / (4 * np.outer(steps.sum(0), steps.sum(0)))
        scale = np.sqrt(np.abs(np.diag(hessian)))
        values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
        curvatures = np.maximum(np.abs(values), LEAST_CURVATURE)
        return (vectors * curvatures) @ vectors.T * np.outer(scale, scale)

    def _at(self, params: Array, errors: Array, slopes: Array) -> Estimates:
        k, m = self.sizes
        errors = errors + np.einsum("bm,mbt->bt", params[:, k : k + m], slopes)
        return self._state(params, errors, self.variances(params[:, : k + m], errors))

    def _state(self, params: Array, errors: Array, variance: Array) -> Estimates:
        k, m = self.sizes
        z = errors / np.sqrt(variance)
        return Estimates(
            params, errors, variance, z, self.log_density(z, *params.T[k + m :, :, None])
        )

    def _derivatives(self, at: Estimates, slopes: Array) -> tuple[Array, Array, Array]:
        """Return three arrays of derivatives for each observation.

        The first two are the (replications, parameters, n) derivatives of the log variance and of
        the standardized error. The third holds those of the log density by the log variance, the
        error and the shape.
        """
        k, m = self.sizes
        gradient = self.gradient(at.params[:, :k], at.errors, at.variance, slopes)
        shape = at.params.T[k + m :, :, None]
        by_error = (self.log_density(at.z + STEP, *shape) - at.density) / STEP
        by_shape = [
            (self.log_density(at.z, *(shape + STEP * unit[:, None, None])) - at.density) / STEP
            for unit in np.eye(len(shape))
        ]
        scores = np.stack([-0.5 * (1 + at.z * by_error), by_error, *by_shape], 1)
        return gradient.swapaxes(0, 1), (slopes / np.sqrt(at.variance)).swapaxes(0, 1), scores

    def _step(
        self, at: Estimates, parts: tuple[Array, Array, Array], curvature: Array
    ) -> tuple[Array, Array]:
        """Return the constrained scoring step, and the increase in log likelihood it predicts."""
        k, m = self.sizes
        gradient, slopes, scores = parts
        c = curvature
        mean = slice(k, k + m)
        both = slice(k + m)
        shape = slice(k + m, None)
        total = np.zeros_like(at.params)
        half = np.zeros((*at.params.shape, len(self.params)))
        total[:, both] = (gradient @ scores[:, 0, :, None])[..., 0]
        total[:, mean] += (slopes @ scores[:, 1, :, None])[..., 0]
        total[:, shape] = scores[:, 2:].sum(-1)
        half[:, both, both] = c[0, 0] / 2 * (gradient @ transpose(gradient))
        half[:, both, mean] += c[0, 1] * (gradient @ transpose(slopes))
        half[:, mean, mean] += c[1, 1] / 2 * (slopes @ transpose(slopes))
        half[:, both, shape] = gradient.sum(-1)[..., None] * c[0, 2:]
        half[:, mean, shape] += slopes.sum(-1)[..., None] * c[1, 2:]
        half[:, shape, shape] = c[2:, 2:] * at.z.shape[-1] / 2
        information = np.nan_to_num(half + transpose(half), posinf=0, neginf=0)
        unit = 1 / np.sqrt(np.einsum("bii->bi", information) + 1e-100)[:, None]
        # The ridge term keeps an unidentified parameter at its current value.
        information = information * unit * transpose(unit) + 1e-7 * np.eye(len(self.params))
        total = np.nan_to_num(total, posinf=0, neginf=0)[..., None] * transpose(unit)
        rows = self.constraints[0] * unit
        slack = self.constraints[1] - at.params @ self.constraints[0].T
        norms = np.linalg.norm(rows, axis=-1, keepdims=True)
        rows = rows / norms
        slack = slack[..., None] / norms
        step = np.linalg.solve(information, total)
        active = np.zeros(slack.shape, bool)
        for _ in self.params:
            # An active-set method: impose the most violated constraint as an equality, by a
            # penalty.
            excess = np.where(active, 0, slack - rows @ step)
            worst = (excess > CONSTRAINT_TOLERANCE) & (excess == excess.max(1, keepdims=True))
            if not worst.any():
                break
            active |= worst
            penalty = transpose(rows * active) * 1e8
            step = np.linalg.solve(information + penalty @ rows, total + penalty @ slack)
        predicted = transpose(step) @ (total - information @ step / 2)
        return step[..., 0] * unit[:, 0], predicted[:, 0, 0]

    def _line_search(
        self, at: Estimates, replications: Array, step: Array, errors: Array, slopes: Array
    ) -> Array:
        """Run a backtracking line search, update `at`, and return the increases in likelihood."""
        before = at.likelihood[replications]
        increase = np.zeros(len(replications))
        left = np.arange(len(replications))
        for share in (1, 0.4, 0.1, 0.02):
            b = replications[left]
            tried = self._at(at.params[b] + share * step[left], errors[b], slopes[:, b])
            change = tried.likelihood - before[left]
            better = change > -HARMLESS_LOSS
            increase[left[better]] = change[better]
            for kept, new in zip(at, tried, strict=True):
                kept[b[better]] = new[better]
            if not len(left := left[~better]):
                break
        return increase

    def _iterate(
        self,
        at: Estimates,
        parts: tuple[Array, Array, Array],
        errors: Array,
        slopes: Array,
        curvature: Array,
        gradient: Array | None = None,
    ) -> None:
        """Iterate until each replication converges, updating `at` and, if given, `gradient`."""
        moving = np.arange(len(errors))
        current = at
        local = parts
        for count in range(1, MAX_STEPS + 1):
            step, predicted = self._step(current, local, curvature)
            increase = self._line_search(at, moving, step, errors, slopes)
            # Continue where the actual increase differs from that of the quadratic approximation.
            continues = (increase - predicted) ** 2 > MAX_LOGLIKE_SHORTFALL * predicted
            continues |= count == 1 and errors.shape[1] < ONE_STEP_NOBS
            moving = moving[continues & (increase > 0)]
            if not len(moving) or count == MAX_STEPS:
                break
            current = Estimates(*(x[moving] for x in at))
            local = self._derivatives(current, slopes[:, moving])
            if gradient is not None:
                gradient[moving] = local[0]

    def _start(self, errors: Array, variance: Array) -> Estimates:
        return self._state(np.tile(self.params, (len(errors), 1)), errors.copy(), variance)

    def estimates(
        self, errors: Array, variance: Array, slopes: Array, curvature: Array
    ) -> Estimates:
        at = self._start(errors, variance)
        self._iterate(at, self._derivatives(at, slopes), errors, slopes, curvature)
        return at

    def __call__(
        self, errors: Array, variance: Array, slopes: Array, curvature: Array | None, fresh: bool
    ) -> tuple[Estimates, Array, Array | None]:
        """Return the estimates, the gradient of the log variance and, if `fresh`, the scores.

        If `curvature` is None, nothing is estimated. Unless `fresh`, the gradient is evaluated
        before the last step, which is equivalent to first order.
        """
        at = self._start(errors, variance)
        parts = self._derivatives(at, slopes)
        if curvature is not None:
            self._iterate(at, parts, errors, slopes, curvature, parts[0])
            parts = self._derivatives(at, slopes) if fresh else parts
        gradient, slopes, rows = parts
        if not fresh:
            return at, gradient, None
        scores = np.concatenate([gradient * rows[:, :1], rows[:, 2:]], 1)
        scores[:, self.sizes[0] : sum(self.sizes)] += slopes * rows[:, 1:2]
        return at, gradient, scores
