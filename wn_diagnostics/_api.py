"""The function form, and the table of methods."""

from inspect import isabstract
from typing import Any, TypeVar

import numpy as np

from ._checks import check_choice
from ._exceptions import OptionError, UnsupportedInputError
from ._methods.base import WhitenessTest
from ._plan.plan import Settings
from ._result import TestResult

METHODS: dict[str, type[WhitenessTest]] = {}
Test = TypeVar("Test", bound=type[WhitenessTest])


def register_test(test: Test) -> Test:
    """Make a test class available by its `method` name everywhere. It works as a decorator.

    Parameters
    ----------
    test : subclass of WhitenessTest
        With a `method` attribute and a `plan` method; see `extend`. A later class may take
        the name of an earlier one, but not of a built-in test.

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
    if taken is not test and taken.__module__.startswith(f"{__package__}."):
        raise OptionError(f"The method name {test.method!r} is taken. Give the class its own.")
    METHODS[test.method] = test
    return test


def test_whiteness(
    data: Any,
    method: str = "adaptive",
    nlags: int | None = None,
    *,
    signif: float = 0.05,
    calibration: str | None = None,
    n_resamples: int | None = None,
    rng: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    early_stop: bool = False,
    **options: Any,
) -> TestResult:
    """Test whether a model's residuals, or a table of series, are white noise.

    Parameters
    ----------
    data : fitted model, list or dict of univariate fits, Residuals, or table
        A table has time in rows.
    method : str, default "adaptive"
        For the null of no serial correlation: "adaptive", "box_pierce", "hosking",
        "li_mcleod", "ljung_box", "mahdi_mcleod", "lm", "tiao_box", "max_correlation",
        "subspace", "rank_max" or "frobenius". For independence: "norm" or "norm_rank".
        For no ARCH: "ling_li", "ling_li_rank", "mcleod_li", "arch_lm", "li_mak" or
        "sign_bias". Each has a class that gives its formula and reference.
    nlags : int, optional
        Lags 1 to `nlags` are tested.
    signif, calibration, n_resamples, rng, n_jobs, progress, early_stop
        See `WhitenessTest.run`.
    **options
        Those of `WhitenessTest` (`model_df`, `missing`, `exog`, `conditional_cov`) and of
        the method's class.

    Returns
    -------
    TestResult

    Examples
    --------
    >>> wn.test_whiteness(macro, rng=0).conclusion
    'reject'
    >>> round(wn.test_whiteness(var_fit, method="hosking", nlags=12).pvalue, 4)
    0.0579
    """
    test = METHODS[check_choice("method", method, METHODS)](data, nlags, **options)
    return test._run(Settings(signif, calibration, n_resamples, rng, n_jobs, progress, early_stop))


# pytest would otherwise collect it from any test module that imports it by name.
test_whiteness.__test__ = False  # type: ignore[attr-defined]
