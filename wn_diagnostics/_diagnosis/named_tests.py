"""The names and sources of the tests that only `diagnose` runs.

Each key is the ``method`` that the test's result carries. Programs read those, so they are fixed.
"""

from .._engine.plan.catalog import AUXILIARY_TESTS, AuxiliaryTest

_ADJUSTED = "The p-value is Bonferroni-adjusted for the number of series and of variants tested."
_F_TEST = (
    "The statistic is the smaller of the usual F statistic and its heteroskedasticity-robust form."
)
_SUP_LM = (
    "The statistic allows for heteroskedasticity, and is reduced if the series is persistent. "
    f"{_ADJUSTED}"
)
_RANKS = "It uses half-normal scores of the ranks of the absolute residuals."
_FLIGNER_KILLEEN = "Fligner and Killeen (1976)"
_ANDREWS = ("Andrews (1993)",)
_JOHANSEN = ("Johansen (1991)", "Doornik (1998)")


def _f_test(subject: str, terms: str) -> AuxiliaryTest:
    description = f"The test adds {terms} to the model. {_F_TEST} {_ADJUSTED}"
    return AuxiliaryTest(f"Robust F test of {subject}", ("Wooldridge (1990)",), description)


def _own(title: str, builds_on: tuple[str, ...] = (), description: str = "") -> AuxiliaryTest:
    return AuxiliaryTest(title, builds_on, description, is_own=True)


def _rank_test(title: str, builds_on: str, alternative: str) -> AuxiliaryTest:
    description = f"The alternative is that {alternative}. {_RANKS} {_ADJUSTED}"
    return _own(title, (builds_on, _FLIGNER_KILLEEN), description)


NAMED_TESTS = {
    "seasonal means": _f_test("seasonal means", "seasonal dummies or Fourier terms"),
    "calendar": _f_test("calendar effects", "regressors for the working days or for Easter"),
    "trend": _f_test("a trend", "the lowest power of time that it lacks"),
    "curvature": _f_test(
        "linearity", "a linear spline in one variable, with knots at the 30% and 70% quantiles,"
    ),
    "lagged regressors": _f_test("lagged regressors", "one lag of a regressor at a time"),
    "constant": _own(
        "Likelihood ratio test of a constant",
        description=(
            "The test adds a constant to the regression on the model's lags. The statistic is "
            f"reduced if the series is persistent. {_ADJUSTED}"
        ),
    ),
    "sup-LM": AuxiliaryTest("Sup-LM test of a break in the mean", _ANDREWS, _SUP_LM),
    "sup-LM of a coefficient": AuxiliaryTest(
        "Sup-LM test of a break in a coefficient", _ANDREWS, _SUP_LM
    ),
    "sup-LM of the constants": AuxiliaryTest(
        "Sup-LM test of a break in all intercepts",
        _ANDREWS,
        "The statistic allows for heteroskedasticity, and is reduced if the series are persistent.",
    ),
    "sup-LM of the system": _own(
        "Sup-LM test of a break in all coefficients",
        _ANDREWS,
        "The statistic and its degrees of freedom are scaled to allow for heteroskedasticity.",
    ),
    "CUSUM range": AuxiliaryTest(
        "OLS-CUSUM range test",
        ("Ploberger and Krämer (1992)",),
        "The statistic is the range of the cumulative sums, in place of their maximum. "
        f"{_ADJUSTED}",
    ),
    "level shift": AuxiliaryTest(
        "Chen-Liu test of a level shift",
        ("Chen and Liu (1993)",),
        "The statistic is the largest squared t ratio of a step dummy, and the p-value is "
        "Bonferroni-adjusted for the number of dates.",
    ),
    "correlation_break": AuxiliaryTest("Test of a break in the correlations"),
    "DCC score": _own(
        "Score test against a DCC",
        ("Engle and Sheppard (2001)",),
        "It tests whether a decaying sum of the past products of two residuals predicts their next "
        "product. The t ratios of all pairs are pooled, and the test is one-sided.",
    ),
    "variance ratio": _own(
        "Long-horizon variance ratio test",
        ("Lo and MacKinlay (1988)",),
        "The test is one-sided against mean reversion, and each ratio is divided by its expected "
        f"value given the regressors. {_ADJUSTED}",
    ),
    "ADF and KPSS": AuxiliaryTest(
        "KPSS test, after an ADF test",
        ("Kwiatkowski, Phillips, Schmidt and Shin (1992)", "Said and Dickey (1984)"),
        "The KPSS test is applied only if the augmented Dickey-Fuller test does not reject a unit "
        "root. If the fitted root r exceeds one, the p-value is at most exp(-n (r - 1)), for n "
        "observations.",
    ),
    "Johansen": AuxiliaryTest(
        "Johansen maximum eigenvalue test",
        _JOHANSEN,
        "The test is applied to the cumulative sums of the modelled series.",
    ),
    "Johansen trace": AuxiliaryTest("Johansen trace test", _JOHANSEN),
    "dispersion": _own(
        "Test of overdispersion",
        ("Pearson (1900)",),
        "The statistic is the standardized cube root of Pearson's statistic over its degrees of "
        f"freedom, and the test is one-sided. {_ADJUSTED}",
    ),
    "spread and regressors": _rank_test(
        "Rank test of heteroskedasticity",
        "Breusch and Pagan (1979)",
        "the variance depends on a regressor",
    ),
    "spread and level": _rank_test(
        "Rank test of variance against level",
        "Breusch and Pagan (1979)",
        "the variance rises with the fitted value",
    ),
    "spread and time": _rank_test(
        "Sup-LM rank test of a variance break",
        "Andrews (1993)",
        "the variance changes at an unknown date",
    ),
    "spread and season": AuxiliaryTest(
        "Fligner-Killeen test across seasons",
        (_FLIGNER_KILLEEN,),
        f"The scores are corrected for skewness and for the estimated mean. {_ADJUSTED}",
    ),
    "spillover score": _own(
        "Score test of volatility spillover",
        ("Hafner and Herwartz (2006)",),
        "It regresses the squared ranks of one series' absolute residuals on a decaying sum of "
        "another's squared errors. The test is one-sided and Bonferroni-adjusted for all pairs.",
    ),
    # These have no `TestResult`, so the title of a published test includes its year.
    "Shapiro-Wilk": AuxiliaryTest("Shapiro-Wilk (1965) test", ("Shapiro and Wilk (1965)",)),
    "D'Agostino-Pearson": AuxiliaryTest(
        "D'Agostino-Pearson (1973) test", ("D'Agostino and Pearson (1973)",)
    ),
    "MA root and ADF": AuxiliaryTest(
        "ADF test (Said and Dickey, 1984) of the levels", ("Said and Dickey (1984)",)
    ),
    "seasonal MA root": _own("Test of a seasonal MA unit root"),
    "largest root": _own("Test of an explosive root"),
    "outliers": _own("Test of isolated outliers"),
    "episode": _own("Test of a cluster of outliers"),
}
AUXILIARY_TESTS.update(NAMED_TESTS)
