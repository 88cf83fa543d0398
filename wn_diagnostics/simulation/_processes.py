"""The papers' data-generating processes, and the errors of our own study."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import linalg, sparse, special

from .._checks import check_choice, check_int, check_rng
from .._exceptions import DataError, OptionError
from .._memory import check_memory
from .._numerics.linalg import Array
from .._numerics.recursion import Recursion

Seed = int | np.random.Generator | None

BURN = 100
KINDS = (
    "normal",
    "t3",
    "skewed",
    "skewed_t",
    "cauchy",
    "arch",
    "own_garch",
    "common_garch",
    "variance_break",
)


def _shape(n: int, p: int, square: bool = True) -> tuple[int, int]:
    n, p = check_int("n", n), check_int("p", p)
    check_memory(
        8.0 * p * (n + 4 * p * square), f"A sample of {n} rows by {p} series", "Simulate less"
    )
    return n, p


def _garch_sd(shocks: Array, omega: Any, alpha: Any, beta: float) -> Array:
    variance = np.empty_like(shocks)
    variance[0] = omega / (1 - alpha - beta)
    growth = alpha * shocks**2 + beta
    for t in range(1, len(shocks)):
        variance[t] = omega + growth[t - 1] * variance[t - 1]
    return np.sqrt(variance)


def errors(kind: str, n: int, p: int, *, rng: Seed = None) -> Array:
    """Return n rows of p uncorrelated white noise series.

    Parameters
    ----------
    kind : str
        "normal"; "t3"; "skewed" (a standardized chi-square(3)); "skewed_t" (a centred
        Azzalini skew-t with 3 degrees of freedom and slant 5); "cauchy"; "arch" (ARCH(1)
        with intercept from U(0.25, 0.5) and slope from U(0, 0.5)); "own_garch" (GARCH(1,1)
        with coefficients 0.05, 0.15, 0.8); "common_garch" (one such volatility for all
        series); "variance_break" (the standard deviation triples for the last quarter).
    n, p : int
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> wn.simulation.errors("common_garch", 300, 3, rng=0).shape
    (300, 3)
    """
    check_choice("kind of errors", kind, KINDS)
    (n, p), rng = _shape(n, p, square=False), check_rng(rng)
    if kind == "t3":
        return rng.standard_t(3, (n, p)) / np.sqrt(3)
    if kind == "skewed":
        return (rng.chisquare(3, (n, p)) - 3) / np.sqrt(6)
    if kind == "cauchy":
        return rng.standard_cauchy((n, p))
    if kind == "skewed_t":
        delta, (a, b) = 5 / np.sqrt(26), rng.standard_normal((2, n, p))
        skew_normal = delta * np.abs(a) + np.sqrt(1 - delta**2) * b
        mean = delta * np.sqrt(3 / np.pi) / special.gamma(1.5)
        return skew_normal / np.sqrt(rng.chisquare(3, (n, p)) / 3) - mean
    if kind in ("normal", "variance_break"):
        z = rng.standard_normal((n, p))
        z[n - n // 4 :] *= 3 if kind == "variance_break" else 1
        return z
    z = rng.standard_normal((n + BURN, p))
    if kind == "arch":
        sd = _garch_sd(z, rng.uniform(0.25, 0.5, p), rng.uniform(0, 0.5, p), 0.0)
    else:
        shocks = z if kind == "own_garch" else rng.standard_normal((n + BURN, 1))
        sd = _garch_sd(shocks, 0.05, 0.15, 0.8)
    return (sd * z)[BURN:]


def autoregression(coefs: Any, innovations: Any) -> Array:
    """Return y with y[t] = coefs[0] @ y[t - 1] + coefs[1] @ y[t - 2] + ... + innovations[t].

    Parameters
    ----------
    coefs : sequence
        For each lag a (p, p) matrix, or a number for that multiple of the identity.
    innovations : array_like
        Shape (n, p) or (n,). The series starts from zero.

    Examples
    --------
    >>> wn.simulation.autoregression([0.5], [1.0, 0.0, 0.0]).tolist()
    [1.0, 0.5, 0.25]
    """
    given = np.asarray(innovations, dtype=float)
    inputs = given.reshape(1, len(given), -1)
    p = inputs.shape[-1]
    matrices = [a * np.eye(p) if np.ndim(a) == 0 else np.asarray(a, dtype=float) for a in coefs]
    if not matrices or any(a.shape != (p, p) for a in matrices):
        raise DataError(f"coefs must hold a number or a {p} by {p} matrix for each lag.")
    recursion = Recursion(np.vstack([a.T for a in matrices]))
    return recursion(np.zeros((len(matrices), p)), inputs)[0, len(matrices) :].reshape(given.shape)


def _root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(values)) @ vectors.T


@lru_cache(maxsize=1)
def _near_collinear(p: int) -> Array:
    return _root(linalg.toeplitz(0.995 ** np.arange(p)))


def chang_yao_zhou(
    model: int, n: int, p: int, *, innovations: str = "normal", rng: Seed = None
) -> Array:
    """Return a sample from one of Chang, Yao and Zhou's five models.

    Parameters
    ----------
    model : {1, 2, 3, 4, 5}
        1 to 3 are white noise with near-collinear, block and uniform random loadings. 4 is
        a VAR(1) in the first min(ceil(p / 5), 12) series. 5 mixes that many series that are
        correlated up to lag 7 into all. Random coefficients are drawn anew in each call.
    n, p : int
    innovations : str, default "normal"
        For models 1 to 3, a kind of `errors`; the paper has "normal" and "arch".
    rng : int or numpy.random.Generator, optional

    References
    ----------
    Chang, Yao and Zhou (2017), Biometrika 104, 111-127, sections 4.2 and 4.3.

    Examples
    --------
    >>> wn.simulation.chang_yao_zhou(4, n=300, p=15, rng=0).shape
    (300, 15)
    """
    (n, p), rng = _shape(n, p), check_rng(rng)
    if model not in (1, 2, 3, 4, 5):
        raise OptionError(f"model must be 1, 2, 3, 4 or 5; got {model!r}.")
    if model <= 3:
        z = errors(innovations, n, p, rng=rng)
        if model == 2:
            size = int(np.ceil(p / 2.5))
            block = np.where(
                np.arange(p) < p // size * size, np.arange(p) // size, -1 - np.arange(p)
            )
            return z @ _root(0.8 * (block[:, None] == block) + 0.2 * np.eye(p))
        return z @ (_near_collinear(p) if model == 1 else rng.uniform(-1, 1, (p, p)))
    if innovations != "normal":
        raise OptionError("Models 4 and 5 have their own t(8) errors; leave out innovations.")
    active = min(-(-p // 5), 12)
    z = rng.standard_t(8, (n + BURN, p))
    if model == 4:
        z[:, :active] = autoregression([rng.uniform(-0.25, 0.25, (active, active))], z[:, :active])
        return z[BURN:]
    bands = np.r_[1.0, 0.5 * np.arange(1, 8) ** -0.6][:, None] * np.ones(len(z))
    factor = sparse.dia_array(
        (linalg.cholesky_banded(bands, lower=True), -np.arange(8)), (len(z),) * 2
    )
    z[:, :active] = factor @ rng.standard_normal((len(z), active))
    loadings = rng.uniform(-1, 1, (p, p)) * (rng.random((p, p)) < 1 / 3)
    np.fill_diagonal(loadings, 0.8)
    return z[BURN:] @ loadings.T


def ling_tsay_yang(
    case: int, n: int, p: int, *, innovations: str = "normal", rng: Seed = None
) -> Array:
    """Return independent rows from one of Ling, Tsay and Yang's two null cases.

    Parameters
    ----------
    case : {1, 2}
        Independent series, half scaled by 20 and half by 100; or correlations
        0.995 ** abs(i - j).
    n, p : int
    innovations : str, default "normal"
        A kind of `errors`; the paper has "normal", "skewed_t" and "cauchy".
    rng : int or numpy.random.Generator, optional

    References
    ----------
    Ling, Tsay and Yang (2019), doi:10.1080/07350015.2019.1647844, section 5.1.

    Examples
    --------
    >>> wn.simulation.ling_tsay_yang(2, n=300, p=10, innovations="cauchy", rng=0).shape
    (300, 10)
    """
    if case not in (1, 2):
        raise OptionError(f"case must be 1 or 2; got {case!r}.")
    z = errors(innovations, *_shape(n, p, square=case == 2), rng=rng)
    return z * np.where(np.arange(p) < p // 2, 20, 100) if case == 1 else z @ _near_collinear(p)


def _sparse_matrix(p: int, count: int, low: float, high: float, rng: np.random.Generator) -> Any:
    cells = rng.choice(p * p, min(count, p * p), replace=False)
    return sparse.csr_array((rng.uniform(low, high, len(cells)), divmod(cells, p)), (p, p))


def sparse_var(
    n: int, p: int, *, nonzero: int | None = None, innovations: str = "normal", rng: Seed = None
) -> Array:
    """Return a VAR(1) with a few coefficients from U(-0.95, 0.95) at random places.

    Parameters
    ----------
    n, p, innovations, rng
        As in `ling_tsay_yang`, whose case 2 gives the errors.
    nonzero : int, optional
        The number of coefficients. The default is the paper's stated floor(p^2 / n); its
        table 3 is reproduced with p.

    References
    ----------
    Ling, Tsay and Yang (2019), doi:10.1080/07350015.2019.1647844, equation 5.2.

    Examples
    --------
    >>> wn.simulation.sparse_var(n=100, p=120, rng=0).shape
    (100, 120)
    """
    (n, p), rng = _shape(n, p), check_rng(rng)
    y = ling_tsay_yang(2, n + 1, p, innovations=innovations, rng=rng)
    count = p * p // n if nonzero is None else check_int("nonzero", nonzero, 0)
    coefs = _sparse_matrix(p, count, -0.95, 0.95, rng)
    for t in range(1, n + 1):
        y[t] += coefs @ y[t - 1]
    return y[1:]


def bekk(n: int, p: int, *, rng: Seed = None) -> Array:
    """Return a Gaussian BEKK-ARCH(1) with covariance I + C' x[t - 1] x[t - 1]' C.

    C has 2p entries from U(0.01, 0.99) at random places.

    Parameters
    ----------
    n, p : int
    rng : int or numpy.random.Generator, optional

    References
    ----------
    Ling, Tsay and Yang (2019), doi:10.1080/07350015.2019.1647844, equation 5.3.

    Examples
    --------
    >>> wn.simulation.bekk(n=100, p=40, rng=0).shape
    (100, 40)
    """
    (n, p), rng = _shape(n, p, square=False), check_rng(rng)
    coefs = _sparse_matrix(p, 2 * p, 0.01, 0.99, rng)
    y, common = rng.standard_normal((n + BURN, p)), rng.standard_normal(n + BURN)
    for t in range(1, len(y)):
        y[t] += common[t] * (coefs @ y[t - 1])
    return y[BURN:]
