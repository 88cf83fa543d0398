"""The function form, and the table of methods."""

from typing import Any

import numpy as np

from ._checks import check_choice
from ._methods.adaptive import AdaptiveTest
from ._methods.arch_effects import ArchLMTest, LingLiRankTest, LingLiTest, McLeodLiTest
from ._methods.base import WhitenessTest
from ._methods.high_dimensional import FrobeniusTest, RankMaxTest
from ._methods.max_correlation import MaxCorrelationTest
from ._methods.norm import NormRankTest, NormTest
from ._methods.portmanteau import (
    BoxPierceTest,
    HoskingTest,
    LiMcLeodTest,
    LjungBoxTest,
    MahdiMcLeodTest,
)
from ._methods.regression import LMTest, TiaoBoxTest
from ._methods.subspace import SubspaceTest
from ._methods.volatility import LiMakTest, SignBiasTest
from ._result import TestResult

METHODS: dict[str, type[WhitenessTest]] = {
    test.method: test
    for test in (
        AdaptiveTest,
        BoxPierceTest,
        HoskingTest,
        LiMcLeodTest,
        LjungBoxTest,
        MahdiMcLeodTest,
        LMTest,
        TiaoBoxTest,
        MaxCorrelationTest,
        SubspaceTest,
        RankMaxTest,
        FrobeniusTest,
        NormTest,
        NormRankTest,
        LingLiTest,
        LingLiRankTest,
        McLeodLiTest,
        ArchLMTest,
        LiMakTest,
        SignBiasTest,
    )
}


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
    return test.run(
        signif,
        calibration=calibration,
        n_resamples=n_resamples,
        rng=rng,
        n_jobs=n_jobs,
        progress=progress,
        early_stop=early_stop,
    )


# pytest would otherwise collect it from any test module that imports it by name.
test_whiteness.__test__ = False  # type: ignore[attr-defined]
