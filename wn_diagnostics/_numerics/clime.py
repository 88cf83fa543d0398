"""CLIME, a sparse estimate of a precision matrix, by linear programming."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._parallel import Runner
from .linalg import Array, centre

# Columns whose programs share one solver, and so one task.
COLUMNS_PER_TASK = 16


def covariance(x: Array) -> Array:
    x = centre(x)
    return x.T @ x / len(x)


@dataclass(frozen=True)
class _Programs:
    """Solves min |b|_1 subject to |S b - e_j| <= lambda, for columns j and every lambda.

    The solver's tolerances are absolute, so each program is posed in the correlation matrix,
    with the series' units moved into its costs and bounds.
    """

    cov: Array
    lambdas: Array

    def __call__(self, columns: range) -> Array:
        import highspy

        p = len(self.cov)
        sd = np.sqrt(np.diag(self.cov))
        correlation = self.cov / sd / sd[:, None]
        matrix = sparse.csc_array(np.hstack([correlation, -correlation]))
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("presolve", "off")
        empty = np.zeros(0, np.int32)
        solver.addRows(p, np.zeros(p), np.zeros(p), 0, empty, empty, np.zeros(0))
        costs, lower, upper = np.ones(2 * p), np.zeros(2 * p), np.full(2 * p, highspy.kHighsInf)
        solver.addCols(
            2 * p, costs, lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        out = np.full((len(self.lambdas), p, len(columns)), np.nan)
        for at, j in enumerate(columns):
            solver.clearSolver()
            ratio = sd[j] / sd
            solver.changeColsCost(2 * p, np.arange(2 * p, dtype=np.int32), np.tile(ratio, 2))
            # From the sparsest solution down, each basis starts the next dual simplex.
            for step in np.argsort(-self.lambdas):
                lam = float(self.lambdas[step])
                for i in range(p):
                    solver.changeRowBounds(i, (i == j) - lam * ratio[i], (i == j) + lam * ratio[i])
                solver.run()
                if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                    break
                solution = np.array(solver.getSolution().col_value)
                out[step, :, at] = (solution[:p] - solution[p:]) / (sd * sd[j])
        return out


def clime_path(cov: Array, lambdas: Array, runner: Runner, share: float = 1.0) -> Array:
    """Estimates of shape (lambdas, p, p); NaN where the constraints cannot be met."""
    p = len(cov)
    tasks = [range(j, min(j + COLUMNS_PER_TASK, p)) for j in range(0, p, COLUMNS_PER_TASK)]
    path = np.concatenate(list(runner.map(_Programs(cov, lambdas), tasks, share)), -1)
    mirrored = path.swapaxes(1, 2)
    # Each pair keeps its smaller entry; the upper one when they are equal in size.
    smaller = np.triu(np.where(np.abs(path) <= np.abs(mirrored), path, mirrored))
    symmetric = smaller + np.triu(smaller, 1).swapaxes(1, 2)
    return np.where(np.isnan(path).any((1, 2), keepdims=True), np.nan, symmetric)


def regularized(x: Array) -> Array:
    """The covariance, with Cai, Liu and Luo's ridge when there are too few rows to invert it."""
    (n, p), cov = x.shape, covariance(x)
    return cov + np.diag(np.diag(cov)) * np.sqrt(np.log(p) / n) if p >= n - 1 else cov


def cross_validate(x: Array, lambdas: Array, folds: int, runner: Runner, share: float) -> Array:
    """The Gaussian loss of each lambda on held-out blocks of consecutive rows."""
    losses, sd = np.zeros(len(lambdas)), x.std(0)
    for held in np.array_split(np.arange(len(x)), folds):
        test = covariance(x[held])
        path = clime_path(regularized(np.delete(x, held, 0)), lambdas, runner, share / folds)
        for i, precision in enumerate(path):
            values = np.linalg.eigvalsh(np.nan_to_num(precision) * np.outer(sd, sd))
            log_det = np.log(values / sd**2).sum() if values[0] > 0 else -np.inf
            losses[i] += np.sum(test * np.nan_to_num(precision)) - log_det
    return losses / folds


def default_lambdas(n: int, p: int) -> Sequence[float]:
    return list(np.geomspace(0.01 if 2 * p < n else 0.1, 0.8, 12 if 2 * p < n else 8))
