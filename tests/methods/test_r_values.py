"""Values from R, for a VAR(2) of the growth of real GDP, consumption and investment."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import doubtful

import wn_diagnostics as wn

pytestmark = doubtful

ROWS = [
    # vars 1.6-1 serial.test PT.asymptotic
    ("box_pierce", 12, {}, 108.211380874348, 90, 0.09270881382018),
    # vars 1.6-1 serial.test PT.adjusted
    ("hosking", 12, {}, 112.018276577267, 90, 0.05792393013143),
    # portes 6.0 LiMcLeod
    ("li_mcleod", 12, {}, 111.721380874348, 90, 0.06017720136459),
    # portes 6.0 MahdiMcLeod
    ("mahdi_mcleod", 6, {}, 36.016752829177, 25.615384615385, 0.08325166802453),
    # vars 1.6-1 serial.test BG
    ("lm", 4, {}, 64.974048423371, 36, 0.002169667637758),
    # vars 1.6-1 serial.test ES
    ("lm", 4, {"form": "f"}, 1.847542689336, (36, 529), 0.002364312986649),
    # VARtests ACtest HC0
    ("lm", 4, {"cov_type": "HC0"}, 37.033776650294, 36, 0.4210651819379),
    # VARtests ACtest HC3
    ("lm", 4, {"cov_type": "HC3"}, 33.601500031466, 36, 0.5832001137312),
    # vars 1.6-1 arch.test
    ("arch_lm", 2, {}, 104.667269960364, 72, 0.007190320490052),
    # MTS 1.2.1 MarchTest, first test
    ("ling_li", 5, {}, 18.874277563079, 5, 0.002028569538993),
    # MTS 1.2.1 MarchTest, rank test
    ("ling_li_rank", 5, {}, 49.780087247567, 5, 1.537072469304e-09),
    # portes 6.0 Hosking on squares
    ("mcleod_li", 5, {}, 51.469193904606, 45, 0.2353708930495),
    # R Box.test on the L1 norm or its ranks
    ("norm", 5, {"standardize": False}, 25.921714173014, 5, 9.24102502865e-05),
    # WeightedPortTest 1.1 Weighted.Box.test on the L1 norm or its ranks
    ("norm", 5, {"standardize": False, "weighted": True}, 17.34257434394, None, 0.0001034011040832),
    # R Box.test on the L1 norm or its ranks
    ("norm_rank", 5, {"standardize": False}, 24.507579194777, 5, 0.0001733908166499),
    # WeightedPortTest 1.1 Weighted.Box.test on the L1 norm or its ranks
    (
        "norm_rank",
        5,
        {"standardize": False, "weighted": True},
        18.291400017275,
        None,
        5.700430825201e-05,
    ),
    # R Box.test on the L1 norm or its ranks
    ("norm", 5, {"standardize": True}, 36.312479683238, 5, 8.224526346634e-07),
    # WeightedPortTest 1.1 Weighted.Box.test on the L1 norm or its ranks
    ("norm", 5, {"standardize": True, "weighted": True}, 25.046256702021, None, 7.748582801543e-07),
    # R Box.test on the L1 norm or its ranks
    ("norm_rank", 5, {"standardize": True}, 37.822622362876, 5, 4.095809423843e-07),
    # WeightedPortTest 1.1 Weighted.Box.test on the L1 norm or its ranks
    (
        "norm_rank",
        5,
        {"standardize": True, "weighted": True},
        25.89618215638,
        None,
        4.486169769459e-07,
    ),
    # R lm and det: -(n - p - 3/2) log of the determinant ratio, n rows of data
    ("tiao_box", 1, {}, 75.96029428526, 9, 1.020988152945e-12),
]


@pytest.mark.parametrize(("method", "nlags", "options", "statistic", "df", "pvalue"), ROWS)
def test_matches_r(var_fit, macro, method, nlags, options, statistic, df, pvalue):
    result = wn.test_whiteness(macro if method == "tiao_box" else var_fit, method, nlags, **options)
    assert_allclose([result.statistic, result.pvalue], [statistic, pvalue], rtol=1e-7)
    assert result.df == (df and pytest.approx(df, rel=1e-10))


def test_max_correlation_lies_between_the_r_packages(var_fit):
    # Statistic: R's acf. P-values: HDTSA 1.0.5 WN_test and HDtest 2.1 wntest, 50000 draws each.
    result = wn.test_whiteness(var_fit.resid, "max_correlation", 5, n_resamples=50_000, rng=0)
    assert_allclose(result.statistic, 2.584162240824, rtol=1e-7)
    assert 0.35044 < result.pvalue < 0.4388


@pytest.mark.parametrize(
    ("lam", "upper"),
    [
        # R's clime with standardize=FALSE and perturb=FALSE.
        (0.05, [9.140990689, -5.049551935, -0.433288231, 5.134040250, 0.054831062, 0.107818631]),
        (0.2, [6.56031466, -2.46887590, 0, 3.28426549, 0, 0.036632395]),
    ],
)
def test_clime_matches_r(macro, lam, upper):
    assert_allclose(wn.clime(macro, lam).precision[np.triu_indices(3)], upper, atol=1e-5)
