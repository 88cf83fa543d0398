"""CLIME (Cai, Liu and Luo, 2011): a sparse estimate of a precision matrix by linear programming."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._utility.parallel import Runner
from .linalg import Array, centre

# One parallel task solves this many columns with the same solver.
COLUMNS_PER_TASK = 16


def covariance(x: Array) -> Array:
    x = centre(x)
    return x.T @ x / len(x)


def _solver(correlation: Array) -> Any:
    """Set up the linear program of `_Programs`, whose caller fills in the costs and the bounds.

    The variables are the positive and negative parts of b, one column of the precision matrix.
    """
    import highspy

    p = len(correlation)
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    no_entries = np.zeros(0, np.int32)
    solver.addRows(p, np.zeros(p), np.zeros(p), 0, no_entries, no_entries, np.zeros(0))

    matrix = sparse.csc_array(np.hstack([correlation, -correlation]))
    costs = np.ones(2 * p)
    lower = np.zeros(2 * p)
    upper = np.full(2 * p, highspy.kHighsInf)
    solver.addCols(
        2 * p, costs, lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    )
    return solver


@dataclass(frozen=True)
class _Programs:
    """Solves min |b|_1 subject to |S b - e_j| <= lambda, for columns j and every lambda.

    S is the covariance matrix, e_j the j-th unit vector, and b the estimate of column j of the
    precision matrix. The solver's tolerances are absolute, so each program is written in terms of
    the correlation matrix, with the series' units moved into its costs and bounds.
    """

    cov: Array
    lambdas: Array

    def __call__(self, columns: range) -> Array:
        """The solutions, shape (lambdas, p, columns); NaN where there is none."""
        import highspy

        p = len(self.cov)
        sd = np.sqrt(np.diag(self.cov))
        solver = _solver(self.cov / sd / sd[:, None])
        solutions = np.full((len(self.lambdas), p, len(columns)), np.nan)
        for at, j in enumerate(columns):
            solver.clearSolver()
            ratio = sd[j] / sd
            solver.changeColsCost(2 * p, np.arange(2 * p, dtype=np.int32), np.tile(ratio, 2))
            # Go from the largest lambda down, so that each solution warm-starts the next dual
            # simplex.
            for step in np.argsort(-self.lambdas):
                lam = float(self.lambdas[step])
                for i in range(p):
                    target = 1.0 if i == j else 0.0
                    slack = lam * ratio[i]
                    solver.changeRowBounds(i, target - slack, target + slack)
                solver.run()
                if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                    break
                parts = np.array(solver.getSolution().col_value)
                solutions[step, :, at] = (parts[:p] - parts[p:]) / (sd * sd[j])
        return solutions


def clime_path(cov: Array, lambdas: Array, runner: Runner, share: float = 1.0) -> Array:
    """Estimates of shape (lambdas, p, p); NaN where the constraints cannot be met."""
    p = len(cov)
    tasks = [range(j, min(j + COLUMNS_PER_TASK, p)) for j in range(0, p, COLUMNS_PER_TASK)]
    solutions = list(runner.map(_Programs(cov, lambdas), tasks, share))
    path = np.concatenate(solutions, -1)
    mirrored = path.swapaxes(1, 2)
    # Symmetrize by keeping the smaller of entries (i, j) and (j, i), or the upper one in a tie.
    smaller = np.triu(np.where(np.abs(path) <= np.abs(mirrored), path, mirrored))
    symmetric = smaller + np.triu(smaller, 1).swapaxes(1, 2)
    unsolved = np.isnan(path).any((1, 2), keepdims=True)
    return np.where(unsolved, np.nan, symmetric)


def regularized(x: Array) -> Array:
    """The covariance matrix, with Cai, Liu and Luo's ridge if p is too large to invert it."""
    n, p = x.shape
    cov = covariance(x)
    if p < n - 1:
        return cov
    return cov + np.diag(np.diag(cov)) * np.sqrt(np.log(p) / n)


def _gaussian_loss(precision: Array, cov: Array, sd: Array) -> float:
    """The loss tr(cov precision) - log det(precision).

    It is infinite unless `precision` is positive definite.
    """
    precision = np.nan_to_num(precision)
    # Standardize first, so that differences in units cannot hide a small eigenvalue.
    values = np.linalg.eigvalsh(precision * np.outer(sd, sd))
    log_determinant = np.log(values / sd**2).sum() if values[0] > 0 else -np.inf
    return np.sum(cov * precision) - log_determinant


def cross_validate(x: Array, lambdas: Array, folds: int, runner: Runner, share: float) -> Array:
    """The Gaussian loss of each lambda on held-out blocks of consecutive observations."""
    losses = np.zeros(len(lambdas))
    sd = x.std(0)
    for held_out in np.array_split(np.arange(len(x)), folds):
        training_cov = regularized(np.delete(x, held_out, 0))
        held_out_cov = covariance(x[held_out])
        path = clime_path(training_cov, lambdas, runner, share / folds)
        losses += [_gaussian_loss(precision, held_out_cov, sd) for precision in path]
    return losses / folds


def default_lambdas(n: int, p: int) -> Sequence[float]:
    """A logarithmic grid, which leaves out the small values when the series are many."""
    if 2 * p < n:
        return list(np.geomspace(0.01, 0.8, 12))
    return list(np.geomspace(0.1, 0.8, 8))
