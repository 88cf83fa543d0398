"""The function `test_whiteness`, and the functions that register, find and list the tests."""

import re
from inspect import isabstract
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._engine.plan.catalog import METHODS
from .._engine.plan.plan import Settings
from .._engine.result import TestResult
from .._methods.base import WhitenessTest, run_with
from .._utility.checks import check_choice
from .._utility.exceptions import OptionError, UnsupportedInputError
from .._utility.keywords import CalibrationName, Missing
from .._utility.stored import PACKAGE
from .method_names import MethodName

Test = TypeVar("Test", bound=type[WhitenessTest])


def register_test(test: Test) -> Test:
    """Make a test class available by its `method` name everywhere. It works as a decorator.

    Parameters
    ----------
    test : subclass of WhitenessTest
        With a `method` attribute and a `plan` method; see `extend`. A later class may take
        the name of an earlier one, but not of a built-in test.

    See Also
    --------
    register_model : Adds a kind of fitted model.

    Examples
    --------
    >>> wn.register_test(wn.HoskingTest).method
    'hosking'
    """
    valid = isinstance(test, type) and issubclass(test, WhitenessTest) and not isabstract(test)
    if not valid or not isinstance(getattr(test, "method", None), str):
        raise UnsupportedInputError(
            "register_test takes a subclass of WhitenessTest with a method name and a plan()."
        )
    taken = METHODS.get(test.method, test)
    if taken is not test and taken.__module__.startswith(f"{PACKAGE}."):
        raise OptionError(f"The method name {test.method!r} is taken. Give the class its own.")
    METHODS[test.method] = test
    return test


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower()).removesuffix("test")


def find_test(method: Any) -> type[WhitenessTest]:
    """The test of this name or alias, in any case and with any punctuation."""
    if isinstance(method, str) and method not in METHODS:
        names = {
            alias: test for test in METHODS.values() for alias in vars(test).get("aliases", ())
        }
        for name, test in reversed([*names.items(), *METHODS.items()]):
            if _plain(name) == _plain(method):
                return test
    return METHODS[check_choice("method", method, METHODS)]


def methods() -> pd.DataFrame:
    """List the tests: each one's null hypothesis, what it needs, its other names and its class.

    See Also
    --------
    test_whiteness : Runs one of them.

    Examples
    --------
    >>> wn.methods().loc["nyblom", ["null", "needs"]].tolist()
    ["a volatility model's parameters are constant", 'a volatility model']
    """
    rows = {}
    for name, test in sorted(METHODS.items()):
        summary = (test.__doc__ or "").strip().partition("\n")[0].rstrip(".")
        null = re.split(r"null hypothesis (?:of|that) ", summary)[-1]
        rows[name] = [null, test.requires, ", ".join(vars(test).get("aliases", ())), test.__name__]
    columns = ["null", "needs", "aliases", "class"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("method")


def test_whiteness(
    data: Any,
    method: MethodName | str = "adaptive",
    nlags: int | None = None,
    *,
    signif: float = 0.05,
    calibration: CalibrationName | None = None,
    n_resamples: int | None = None,
    rng: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    early_stop: bool = False,
    model_df: int | None = None,
    missing: Missing = "raise",
    exog: Any = None,
    conditional_cov: Any = None,
    **options: Any,
) -> TestResult:
    """Test whether a model's residuals, or a table of series, are white noise.

    These are the values of `method`, by what they test. `methods` gives the null hypothesis of
    each, and the class that documents its formula, options and references.

    Autocorrelation, in any model
        "adaptive", the default, is this package's own test. It allows for heteroskedasticity.
    Autocorrelation of each series with its own past
        "ljung_box", "monti", "robust_q", "auto_portmanteau", "bartlett", "durbin_watson", and for
        multi-step forecast errors "cumby_huizinga"
    Autocorrelation and cross-correlation in a system
        "hosking", "box_pierce", "li_mcleod", "lm" (Breusch-Godfrey), "mahdi_mcleod", "tiao_box",
        "subspace", "variance_ratio"
    Autocorrelation among many series
        "max_correlation", "rank_max", "frobenius", "l2"
    Nonlinear dependence
        "martingale", "norm", "norm_rank"
    ARCH effects and volatility models
        "arch_lm", "mcleod_li", "li_mak", "ling_li", "ling_li_rank", "sign_bias", "engle_sheppard",
        "spillover"
    Heteroskedasticity and the specification of the mean
        "breusch_pagan", "white", "reset", "zero_mean"
    Structural breaks
        "chow", "sup_f", "cusum", "cusum_squares", "nyblom", "correlation_break"
    Normality, the error distribution and risk forecasts
        "jarque_bera", "doornik_hansen", "pearson", "berkowitz", "value_at_risk",
        "expected_shortfall"

    Parameters
    ----------
    data : fitted model, list or dict of univariate fits, Residuals, or table
        A table has one row for each observation.
    method : str, default "adaptive"
        One of the names above. Case and punctuation do not matter, and common aliases such as
        "breusch_godfrey" work too.
    nlags : int, optional
        Lags 1 to `nlags` are tested. The default depends on the test, the sample size and the
        order of the model. A test without lags ignores it.
    signif : float, default 0.05
        The significance level.
    calibration : str, optional
        How the p-value is computed. The default follows the method's paper, and is
        "asymptotic" for most. "bootstrap", or its synonym "resample", takes the resampling scheme
        that suits the null hypothesis: "wild", "permutation" or "parametric". "auto" bootstraps
        only where the published p-value would be unreliable. Some tests also offer "normal",
        "multiplier" or "importance".
    n_resamples : int, optional
        The number of bootstrap replications. For most tests the default is 999.
    rng : int or numpy.random.Generator, optional
        The seed of the bootstrap. Global random state is never used.
    n_jobs : int, optional
        The number of joblib workers, or -1 for all cores. It does not change the result.
    progress : bool, default True
        Whether to show a progress bar once the work has lasted two seconds.
    early_stop : bool, default False
        Whether the bootstrap stops as soon as it can no longer reject at `signif`.
    model_df : int, optional
        The number of estimated AR and MA coefficients, for the degrees of freedom. The default is
        read from the fit, and is 0 for a table.
    missing : {"raise", "pairwise"}, default "raise"
        Whether missing values inside the sample are an error, or each autocorrelation uses the
        pairs that are observed. Missing values at either end are always dropped.
    exog : array_like, optional
        For the LM test of a table, the regressors other than a constant.
    conditional_cov : array_like, optional
        Conditional covariance matrices with which to standardize the residuals, of shape
        (observations, series, series).
    **options
        The options of the method's class, such as ``single_lag`` of `LMTest`.

    Returns
    -------
    TestResult

    Raises
    ------
    DataError
        If the data cannot support the test. The message names the cause and the fix.
    OptionError
        For a bad argument.
    UnsupportedInputError
        If `data` cannot be read, or the test needs another kind of model.

    See Also
    --------
    methods : Lists the tests.
    diagnose : Runs several tests and says what to change.

    Examples
    --------
    >>> data = sm.datasets.macrodata.load_pandas().data
    >>> growth = 100 * np.log(data[["realgdp", "realcons", "realinv"]]).diff().dropna()
    >>> fit = sm.tsa.VAR(growth.to_numpy()).fit(2)
    >>> wn.test_whiteness(growth, rng=0).conclusion
    'reject'
    >>> round(wn.test_whiteness(fit, method="hosking", nlags=12).pvalue, 4)
    0.0579
    """
    shared = {"model_df": model_df, "exog": exog, "conditional_cov": conditional_cov}
    # Defaults are not passed on, because a registered test need not accept these options.
    options |= {name: value for name, value in shared.items() if value is not None}
    if missing != "raise":
        options["missing"] = missing
    test = find_test(method)(data, nlags, **options)
    settings = Settings(signif, calibration, n_resamples, rng, n_jobs, progress, early_stop)
    return run_with(test, settings)


# pytest would otherwise collect it from any test module that imports it by name.
test_whiteness.__test__ = False  # type: ignore[attr-defined]
