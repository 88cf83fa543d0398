"""The data-generating processes of the source papers and of the package's validation studies."""

from functools import lru_cache
from math import ceil
from typing import Any

import numpy as np
from scipy import linalg, sparse, special

from .._numerics.linalg import Array
from .._numerics.recursion import Recursion
from .._utility.checks import check_choice, check_int, check_rng
from .._utility.citations import cites
from .._utility.exceptions import DataError, OptionError
from .._utility.keywords import checks_keywords
from .._utility.memory import check_memory

Seed = int | np.random.Generator | None

# This many initial observations are discarded, so that the starting values do not matter.
BURN = 100
# These three constants are from Chang, Yao and Zhou (2017). Their models 1 to 3 are white noise.
WHITE_NOISE_MODELS = (1, 2, 3)
# In their models 4 and 5, at most this many series are autocorrelated.
MOST_CORRELATED_SERIES = 12
# In their model 5, the autocorrelation ends at this lag.
LAST_CORRELATED_LAG = 7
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


def _checked_shape(n: int, p: int, square: bool = True) -> tuple[int, int]:
    """Check n, p and the memory. If `square` is true, the process also needs p by p matrices."""
    n = check_int("n", n)
    p = check_int("p", p)
    numbers = n * p
    if square:
        numbers += 4 * p * p
    check_memory(8.0 * numbers, f"A sample of {n} observations of {p} series", "Lower n or p")
    return n, p


def _garch_sd(shocks: Array, omega: Any, alpha: Any, beta: float) -> Array:
    variance = np.empty_like(shocks)
    variance[0] = omega / (1 - alpha - beta)
    growth = alpha * shocks**2 + beta
    for t in range(1, len(shocks)):
        variance[t] = omega + growth[t - 1] * variance[t - 1]
    return np.sqrt(variance)


def _skewed_t(n: int, p: int, rng: np.random.Generator) -> Array:
    """Azzalini's skew-t with 3 degrees of freedom and slant 5, less its mean."""
    df = 3
    slant = 5
    delta = slant / np.sqrt(1 + slant**2)
    folded, symmetric = rng.standard_normal((2, n, p))
    skew_normal = delta * np.abs(folded) + np.sqrt(1 - delta**2) * symmetric
    mean = delta * np.sqrt(df / np.pi) / special.gamma(df / 2)
    return skew_normal / np.sqrt(rng.chisquare(df, (n, p)) / df) - mean


@checks_keywords
def errors(kind: str, n: int, p: int, *, rng: Seed = None) -> Array:
    """Return n observations of p uncorrelated white noise series.

    Parameters
    ----------
    kind : str
        One of these:

        - "normal", "cauchy": the standard distributions.
        - "t3": Student's t with 3 degrees of freedom, scaled to unit variance.
        - "skewed": a standardized chi-square with 3 degrees of freedom.
        - "skewed_t": Azzalini's skew-t with 3 degrees of freedom and slant 5, centred.
        - "arch": ARCH(1), with each series' intercept from U(0.25, 0.5) and slope from U(0, 0.5).
        - "own_garch": GARCH(1,1) with coefficients 0.05, 0.15 and 0.8.
        - "common_garch": one such volatility for all series.
        - "variance_break": the standard deviation triples for the last quarter of the sample.
    n, p : int
        The numbers of observations and of series.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    ndarray
        Shape (n, p).

    Raises
    ------
    OptionError
        If `kind` is unknown, or `n` or `p` is not a positive integer.
    ResourceLimitError
        If the sample does not fit in the memory budget.

    See Also
    --------
    autoregression : Turns the errors into an autocorrelated series.
    rejection_rate : Runs a test on many such samples.

    Examples
    --------
    Series that share a volatility are uncorrelated, but their absolute values are correlated.

    >>> x = wn.simulation.errors("common_garch", 2000, 2, rng=0)
    >>> print(abs(np.corrcoef(x.T)[0, 1]).round(1))
    0.0
    >>> print(np.corrcoef(np.abs(x).T)[0, 1].round(1))
    0.1
    """
    check_choice("kind of errors", kind, KINDS)
    n, p = _checked_shape(n, p, square=False)
    rng = check_rng(rng)
    if kind == "t3":
        return rng.standard_t(3, (n, p)) / np.sqrt(3)
    if kind == "skewed":
        return (rng.chisquare(3, (n, p)) - 3) / np.sqrt(6)
    if kind == "cauchy":
        return rng.standard_cauchy((n, p))
    if kind == "skewed_t":
        return _skewed_t(n, p, rng)
    if kind == "normal":
        return rng.standard_normal((n, p))
    if kind == "variance_break":
        z = rng.standard_normal((n, p))
        z[n - n // 4 :] *= 3
        return z
    z = rng.standard_normal((n + BURN, p))
    if kind == "arch":
        sd = _garch_sd(z, omega=rng.uniform(0.25, 0.5, p), alpha=rng.uniform(0, 0.5, p), beta=0.0)
    else:
        shocks = z if kind == "own_garch" else rng.standard_normal((n + BURN, 1))
        sd = _garch_sd(shocks, omega=0.05, alpha=0.15, beta=0.8)
    return (sd * z)[BURN:]


def autoregression(coefs: Any, innovations: Any) -> Array:
    """Return y with y[t] = coefs[0] @ y[t - 1] + coefs[1] @ y[t - 2] + ... + innovations[t].

    Parameters
    ----------
    coefs : sequence
        For each lag a (p, p) matrix, or a number for that multiple of the identity.
    innovations : array_like
        Shape (n, p) or (n,). The series starts from zero.

    Returns
    -------
    ndarray
        The same shape as `innovations`.

    Raises
    ------
    DataError
        If `coefs` is empty, or holds a matrix that is not p by p.

    See Also
    --------
    errors : White noise to use as innovations.

    Examples
    --------
    The response of an AR(1) to one shock, and a VAR(1) in which the first series leads:

    >>> wn.simulation.autoregression([0.5], [1.0, 0.0, 0.0]).tolist()
    [1.0, 0.5, 0.25]
    >>> shocks = wn.simulation.errors("normal", 200, 2, rng=0)
    >>> wn.simulation.autoregression([[[0.5, 0.0], [0.3, 0.5]]], shocks).shape
    (200, 2)
    """
    given = np.asarray(innovations, dtype=float)
    inputs = given.reshape(1, len(given), -1)
    p = inputs.shape[-1]
    matrices = [a * np.eye(p) if np.ndim(a) == 0 else np.asarray(a, dtype=float) for a in coefs]
    if not matrices or any(a.shape != (p, p) for a in matrices):
        raise DataError(f"coefs must hold a number or a {p} by {p} matrix for each lag.")
    recursion = Recursion(np.vstack([a.T for a in matrices]))
    start = np.zeros((len(matrices), p))
    y = recursion(start, inputs)[0, len(start) :]
    return y.reshape(given.shape)


def _symmetric_root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(values)) @ vectors.T


@lru_cache(maxsize=1)
def _near_collinear_loadings(p: int) -> Array:
    return _symmetric_root(linalg.toeplitz(0.995 ** np.arange(p)))


def _block_loadings(p: int) -> Array:
    """Correlations of 0.8 within blocks of p / 2.5 series. Any other series are uncorrelated."""
    size = ceil(p / 2.5)
    series = np.arange(p)
    in_full_block = series < p // size * size
    block = np.where(in_full_block, series // size, -1 - series)
    same_block = np.where(block[:, None] == block, 0.8, 0.0)
    return _symmetric_root(same_block + 0.2 * np.eye(p))


def _correlated_series(n: int, p: int, rng: np.random.Generator) -> Array:
    """Gaussian series with the autocorrelation 0.5 k^-0.6 at each lag k up to the last."""
    lags = np.arange(LAST_CORRELATED_LAG + 1)
    autocorrelations = np.r_[1.0, 0.5 * lags[1:] ** -0.6]
    bands = np.tile(autocorrelations[:, None], n)
    factor = sparse.dia_array((linalg.cholesky_banded(bands, lower=True), -lags), (n, n))
    return factor @ rng.standard_normal((n, p))


@checks_keywords
@cites("Chang, Yao and Zhou (2017)")
def chang_yao_zhou(
    model: int, n: int, p: int, *, innovations: str = "normal", rng: Seed = None
) -> Array:
    """Return a sample from one of Chang, Yao and Zhou's five models.

    They are defined in sections 4.2 and 4.3 of the paper.

    Parameters
    ----------
    model : {1, 2, 3, 4, 5}
        1 to 3 are white noise with near-collinear, block and uniform random loadings. 4 is
        a VAR(1) in the first min(ceil(p / 5), 12) series. 5 mixes that many series that are
        correlated up to lag 7 into all. Random coefficients are drawn anew in each call.
    n, p : int
        The numbers of observations and of series.
    innovations : str, default "normal"
        For models 1 to 3, a kind of `errors`; the paper has "normal" and "arch".
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    ndarray
        Shape (n, p).

    Raises
    ------
    OptionError
        If `model` is not 1 to 5, or models 4 and 5 are given other `innovations`.
    ResourceLimitError
        If the sample does not fit in the memory budget.

    See Also
    --------
    wn_diagnostics.MaxCorrelationTest : The paper's test.
    rejection_rate : Runs a test on many such samples.

    Examples
    --------
    >>> wn.simulation.chang_yao_zhou(4, n=300, p=15, rng=0).shape
    (300, 15)
    """
    n, p = _checked_shape(n, p)
    rng = check_rng(rng)
    if model not in (1, 2, 3, 4, 5):
        raise OptionError(f"model must be 1, 2, 3, 4 or 5; got {model!r}.")
    if model in WHITE_NOISE_MODELS:
        z = errors(innovations, n, p, rng=rng)
        if model == 1:
            return z @ _near_collinear_loadings(p)
        if model == 2:
            return z @ _block_loadings(p)
        return z @ rng.uniform(-1, 1, (p, p))

    if innovations != "normal":
        raise OptionError("Models 4 and 5 have their own t(8) errors; leave out innovations.")
    correlated = min(ceil(p / 5), MOST_CORRELATED_SERIES)
    z = rng.standard_t(8, (n + BURN, p))
    if model == 4:
        coefs = rng.uniform(-0.25, 0.25, (correlated, correlated))
        z[:, :correlated] = autoregression([coefs], z[:, :correlated])
        return z[BURN:]
    z[:, :correlated] = _correlated_series(len(z), correlated, rng)
    loadings = rng.uniform(-1, 1, (p, p))
    nonzero = rng.random((p, p)) < 1 / 3
    loadings = np.where(nonzero, loadings, 0)
    np.fill_diagonal(loadings, 0.8)
    return z[BURN:] @ loadings.T


@checks_keywords
@cites("Ling, Tsay and Yang (2019)")
def ling_tsay_yang(
    case: int, n: int, p: int, *, innovations: str = "normal", rng: Seed = None
) -> Array:
    """Return independent observations from one of Ling, Tsay and Yang's two null cases.

    They are defined in section 5.1 of the paper.

    Parameters
    ----------
    case : {1, 2}
        Independent series, half scaled by 20 and half by 100; or correlations
        0.995 ** abs(i - j).
    n, p : int
        The numbers of observations and of series.
    innovations : str, default "normal"
        A kind of `errors`; the paper has "normal", "skewed_t" and "cauchy".
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    ndarray
        Shape (n, p).

    Raises
    ------
    OptionError
        If `case` is not 1 or 2, or `innovations` is unknown.
    ResourceLimitError
        If the sample does not fit in the memory budget.

    See Also
    --------
    sparse_var, bekk : The paper's alternatives.
    wn_diagnostics.NormRankTest : The paper's test.

    Examples
    --------
    >>> wn.simulation.ling_tsay_yang(2, n=300, p=10, innovations="cauchy", rng=0).shape
    (300, 10)
    """
    if case not in (1, 2):
        raise OptionError(f"case must be 1 or 2; got {case!r}.")
    n, p = _checked_shape(n, p, square=case == 2)
    z = errors(innovations, n, p, rng=rng)
    if case == 1:
        return z * np.where(np.arange(p) < p // 2, 20, 100)
    return z @ _near_collinear_loadings(p)


def _sparse_matrix(p: int, count: int, low: float, high: float, rng: np.random.Generator) -> Any:
    cells = rng.choice(p * p, min(count, p * p), replace=False)
    values = rng.uniform(low, high, len(cells))
    return sparse.csr_array((values, divmod(cells, p)), (p, p))


@checks_keywords
@cites("Ling, Tsay and Yang (2019)")
def sparse_var(
    n: int, p: int, *, nonzero: int | None = None, innovations: str = "normal", rng: Seed = None
) -> Array:
    """Return a VAR(1) with a few coefficients from U(-0.95, 0.95) at random places.

    The process is equation 5.2 of Ling, Tsay and Yang (2019).

    Parameters
    ----------
    n, p, innovations, rng
        As in `ling_tsay_yang`, whose case 2 gives the errors.
    nonzero : int, optional
        The number of coefficients. The default is the paper's stated floor(p^2 / n); its
        table 3 is reproduced with p.

    Returns
    -------
    ndarray
        Shape (n, p).

    Raises
    ------
    OptionError
        If `nonzero` is negative, or `innovations` is unknown.
    ResourceLimitError
        If the sample does not fit in the memory budget.

    See Also
    --------
    ling_tsay_yang : The paper's null cases.
    autoregression : A VAR with coefficients of your own.

    Examples
    --------
    >>> wn.simulation.sparse_var(n=100, p=120, rng=0).shape
    (100, 120)
    """
    n, p = _checked_shape(n, p)
    rng = check_rng(rng)
    y = ling_tsay_yang(2, n + 1, p, innovations=innovations, rng=rng)
    count = p * p // n if nonzero is None else check_int("nonzero", nonzero, 0)
    coefs = _sparse_matrix(p, count, -0.95, 0.95, rng)
    for t in range(1, n + 1):
        y[t] += coefs @ y[t - 1]
    return y[1:]


@checks_keywords
@cites("Ling, Tsay and Yang (2019)")
def bekk(n: int, p: int, *, rng: Seed = None) -> Array:
    """Return a Gaussian BEKK-ARCH(1) with covariance I + C' x[t - 1] x[t - 1]' C.

    C has 2p entries from U(0.01, 0.99) at random places.

    The process is equation 5.3 of Ling, Tsay and Yang (2019).

    Parameters
    ----------
    n, p : int
        The numbers of observations and of series.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    ndarray
        Shape (n, p).

    Raises
    ------
    OptionError
        If `n` or `p` is not a positive integer.
    ResourceLimitError
        If the sample does not fit in the memory budget.

    See Also
    --------
    ling_tsay_yang : The paper's null cases.
    errors : Simpler kinds of changing variance.

    Examples
    --------
    >>> wn.simulation.bekk(n=100, p=40, rng=0).shape
    (100, 40)
    """
    n, p = _checked_shape(n, p, square=False)
    rng = check_rng(rng)
    coefs = _sparse_matrix(p, 2 * p, 0.01, 0.99, rng)
    y = rng.standard_normal((n + BURN, p))
    common = rng.standard_normal(n + BURN)
    for t in range(1, len(y)):
        y[t] += common[t] * (coefs @ y[t - 1])
    return y[BURN:]
