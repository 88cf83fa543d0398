"""The bibliography, and the decorator that attaches its entries to a test or a function.

Docstrings, `TestResult.references` and docs/bibliography.md all take their citations from here.
"""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

Documented = TypeVar("Documented", bound=Callable[..., Any])


class Citation(NamedTuple):
    """One paper, book or program."""

    authors: str
    """Each as "Surname, I. I.", separated by semicolons."""
    year: int
    title: str
    source: str
    """The journal, or the publisher of a book."""
    volume: int | None = None
    pages: str = ""
    doi: str = ""

    @property
    def names(self) -> str:
        """The surnames, as in "Chang, Yao and Zhou"."""
        return _joined([author.partition(",")[0] for author in self.authors.split("; ")])

    @property
    def short(self) -> str:
        """The form for running text, as in "Hosking (1980)"."""
        return f"{self.names} ({self.year})"

    @property
    def full(self) -> str:
        """The form for a list of references."""
        journal = self.source if self.volume is None else f"{self.source} {self.volume}"
        place = ", ".join(filter(None, [journal, self.pages, self.doi and f"doi:{self.doi}"]))
        return f"{_joined(self.authors.split('; '))} ({self.year}). {self.title}. {place}."


def _joined(names: list[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


class Sources(NamedTuple):
    """The citations of one test."""

    main: tuple[Citation, ...]
    variants: dict[str, Citation]
    """The source of each variant, by the lower-case word that marks it in the test's title."""

    def for_title(self, title: str = "") -> tuple[Citation, ...]:
        """The citations of the variant with this title; without a title, of all variants."""
        words = re.findall(r"\w+", title.lower()) or self.variants
        chosen = [citation for word, citation in self.variants.items() if word in words]
        return tuple(dict.fromkeys([*self.main, *chosen] or self.variants.values()))


def cites(*main: str, **variants: str) -> Callable[[Documented], Documented]:
    """Record the sources of a test class or a function, and list them in its docstring.

    Each argument is the short form of an entry of `CITATIONS`. A keyword is a word of the title
    that a test has under some option, and gives the source of that variant.
    """
    sources = Sources(
        tuple(CITATIONS[short] for short in main),
        {word: CITATIONS[short] for word, short in variants.items()},
    )

    def decorate(documented: Documented) -> Documented:
        setattr(documented, "_sources", sources)  # noqa: B010
        # python -OO removes docstrings.
        if documented.__doc__:
            documented.__doc__ = _with_references(documented.__doc__, sources.for_title())
        return documented

    return decorate


def _with_references(docstring: str, citations: tuple[Citation, ...]) -> str:
    """The docstring with a References section, which numpydoc puts before Examples."""
    entries = [textwrap.fill(each.full, 88, break_on_hyphens=False) for each in citations]
    section = "\n\nReferences\n----------\n" + "\n\n".join(entries)
    before, heading, examples = inspect.cleandoc(docstring).partition("\n\nExamples\n--------\n")
    return before + section + heading + examples


JASA = "Journal of the American Statistical Association"
JBES = "Journal of Business and Economic Statistics"
JRSS_B = "Journal of the Royal Statistical Society, Series B"
JTSA = "Journal of Time Series Analysis"
OXFORD_BULLETIN = "Oxford Bulletin of Economics and Statistics"

# In alphabetical order, which the manual's bibliography keeps.
_BIBLIOGRAPHY = (
    Citation(
        "Andrews, D. W. K.",
        1991,
        "Heteroskedasticity and autocorrelation consistent covariance matrix estimation",
        "Econometrica",
        59,
        "817-858",
    ),
    Citation(
        "Andrews, D. W. K.",
        1993,
        "Tests for parameter instability and structural change with unknown change point",
        "Econometrica",
        61,
        "821-856",
    ),
    Citation(
        "Asmussen, S.; Kroese, D. P.",
        2006,
        "Improved algorithms for rare event simulation with heavy tails",
        "Advances in Applied Probability",
        38,
        "545-558",
    ),
    Citation(
        "Bai, J.",
        1997,
        "Estimating multiple breaks one at a time",
        "Econometric Theory",
        13,
        "315-352",
    ),
    Citation(
        "Bai, J.; Perron, P.",
        2003,
        "Computation and analysis of multiple structural change models",
        "Journal of Applied Econometrics",
        18,
        "1-22",
    ),
    Citation(
        "Bartlett, M. S.",
        1955,
        "An Introduction to Stochastic Processes with Special Reference to Methods and "
        "Applications",
        "Cambridge University Press",
    ),
    Citation(
        "Benjamini, Y.; Hochberg, Y.",
        1995,
        "Controlling the false discovery rate: a practical and powerful approach to multiple "
        "testing",
        JRSS_B,
        57,
        "289-300",
    ),
    Citation(
        "Berkowitz, J.",
        2001,
        "Testing density forecasts, with applications to risk management",
        JBES,
        19,
        "465-474",
    ),
    Citation(
        "Besag, J.; Clifford, P.",
        1991,
        "Sequential Monte Carlo p-values",
        "Biometrika",
        78,
        "301-304",
    ),
    Citation(
        "Box, G. E. P.; Pierce, D. A.",
        1970,
        "Distribution of residual autocorrelations in autoregressive-integrated moving average "
        "time series models",
        JASA,
        65,
        "1509-1526",
    ),
    Citation(
        "Breusch, T. S.",
        1978,
        "Testing for autocorrelation in dynamic linear models",
        "Australian Economic Papers",
        17,
        "334-355",
    ),
    Citation(
        "Breusch, T. S.; Pagan, A. R.",
        1979,
        "A simple test for heteroscedasticity and random coefficient variation",
        "Econometrica",
        47,
        "1287-1294",
    ),
    Citation(
        "Brown, R. L.; Durbin, J.; Evans, J. M.",
        1975,
        "Techniques for testing the constancy of regression relationships over time",
        JRSS_B,
        37,
        "149-192",
    ),
    Citation(
        "Cai, T.; Liu, W.; Luo, X.",
        2011,
        "A constrained l1 minimization approach to sparse precision matrix estimation",
        JASA,
        106,
        "594-607",
    ),
    Citation(
        "Candelon, B.; Lütkepohl, H.",
        2001,
        "On the reliability of Chow-type tests for parameter constancy in multivariate dynamic "
        "models",
        "Economics Letters",
        73,
        "155-160",
    ),
    Citation(
        "Chang, J.; Guo, B.; Yao, Q.",
        2018,
        "Principal component analysis for second-order stationary vector time series",
        "Annals of Statistics",
        46,
        "2094-2124",
    ),
    Citation(
        "Chang, J.; He, J.; Lin, C.; Yao, Q.",
        2024,
        "HDTSA: High Dimensional Time Series Analysis Tools",
        "R package",
    ),
    Citation(
        "Chang, J.; Jiang, Q.; Shao, X.",
        2023,
        "Testing the martingale difference hypothesis in high dimension",
        "Journal of Econometrics",
        235,
        "972-1000",
    ),
    Citation(
        "Chang, J.; Yao, Q.; Zhou, W.",
        2017,
        "Testing for high-dimensional white noise using maximum cross-correlations",
        "Biometrika",
        104,
        "111-127",
    ),
    Citation(
        "Chen, C.; Liu, L.-M.",
        1993,
        "Joint estimation of model parameters and outlier effects in time series",
        JASA,
        88,
        "284-297",
    ),
    Citation(
        "Chow, G. C.",
        1960,
        "Tests of equality between sets of coefficients in two linear regressions",
        "Econometrica",
        28,
        "591-605",
    ),
    Citation(
        "Chow, K. V.; Denning, K. C.",
        1993,
        "A simple multiple variance ratio test",
        "Journal of Econometrics",
        58,
        "385-401",
    ),
    Citation(
        "Christoffersen, P. F.",
        1998,
        "Evaluating interval forecasts",
        "International Economic Review",
        39,
        "841-862",
    ),
    Citation(
        "Cumby, R. E.; Huizinga, J.",
        1992,
        "Testing the autocorrelation structure of disturbances in ordinary least squares and "
        "instrumental variables regressions",
        "Econometrica",
        60,
        "185-195",
    ),
    Citation(
        "D'Agostino, R.; Pearson, E. S.",
        1973,
        "Tests for departure from normality. Empirical results for the distributions of b2 and √b1",
        "Biometrika",
        60,
        "613-622",
    ),
    Citation(
        "Dalla, V.; Giraitis, L.; Phillips, P. C. B.",
        2022,
        "Robust tests for white noise and cross-correlation",
        "Econometric Theory",
        38,
        "913-941",
    ),
    Citation(
        "Doornik, J. A.",
        1998,
        "Approximations to the asymptotic distributions of cointegration tests",
        "Journal of Economic Surveys",
        12,
        "573-593",
    ),
    Citation(
        "Doornik, J. A.; Hansen, H.",
        2008,
        "An omnibus test for univariate and multivariate normality",
        OXFORD_BULLETIN,
        70,
        "927-939",
    ),
    Citation(
        "Du, Z.; Escanciano, J. C.",
        2017,
        "Backtesting expected shortfall: accounting for tail risk",
        "Management Science",
        63,
        "940-958",
    ),
    Citation(
        "Dufour, J.-M.",
        2006,
        "Monte Carlo tests with nuisance parameters: a general approach to finite-sample "
        "inference and nonstandard asymptotics",
        "Journal of Econometrics",
        133,
        "443-477",
    ),
    Citation(
        "Dufour, J.-M.; Roy, R.",
        1986,
        "Generalized portmanteau statistics and tests of randomness",
        "Communications in Statistics - Theory and Methods",
        15,
        "2953-2972",
    ),
    Citation(
        "Durbin, J.; Watson, G. S.",
        1950,
        "Testing for serial correlation in least squares regression. I",
        "Biometrika",
        37,
        "409-428",
    ),
    Citation(
        "Durbin, J.; Watson, G. S.",
        1971,
        "Testing for serial correlation in least squares regression. III",
        "Biometrika",
        58,
        "1-19",
    ),
    Citation(
        "Edgerton, D.; Shukur, G.",
        1999,
        "Testing autocorrelation in a system perspective",
        "Econometric Reviews",
        18,
        "343-386",
    ),
    Citation(
        "Edgerton, D.; Wells, C.",
        1994,
        "Critical values for the CUSUMSQ statistic in medium and large sized samples",
        OXFORD_BULLETIN,
        56,
        "355-365",
    ),
    Citation(
        "Engle, R. F.",
        1982,
        "Autoregressive conditional heteroscedasticity with estimates of the variance of United "
        "Kingdom inflation",
        "Econometrica",
        50,
        "987-1007",
    ),
    Citation(
        "Engle, R. F.; Ng, V. K.",
        1993,
        "Measuring and testing the impact of news on volatility",
        "Journal of Finance",
        48,
        "1749-1778",
    ),
    Citation(
        "Engle, R. F.; Sheppard, K.",
        2001,
        "Theoretical and empirical properties of dynamic conditional correlation multivariate "
        "GARCH",
        "NBER Working Paper 8554",
    ),
    Citation(
        "Escanciano, J. C.; Lobato, I. N.",
        2009,
        "An automatic portmanteau test for serial correlation",
        "Journal of Econometrics",
        151,
        "140-149",
    ),
    Citation(
        "Fisher, T. J.; Gallagher, C. M.",
        2012,
        "New weighted portmanteau statistics for time series goodness of fit testing",
        JASA,
        107,
        "777-787",
    ),
    Citation(
        "Fligner, M. A.; Killeen, T. J.",
        1976,
        "Distribution-free two-sample tests for scale",
        JASA,
        71,
        "210-213",
    ),
    Citation(
        "García-Hiernaux, A.",
        2013,
        "Generalized portmanteau tests based on subspace methods",
        "Revista Colombiana de Estadística",
        36,
        "221-235",
    ),
    Citation(
        "Godfrey, L. G.",
        1978,
        "Testing against general autoregressive and moving average error models when the "
        "regressors include lagged dependent variables",
        "Econometrica",
        46,
        "1293-1301",
    ),
    Citation(
        "Gómez, V.; Maravall, A.",
        2001,
        "Automatic modeling methods for univariate series",
        "In A Course in Time Series Analysis, Wiley",
        pages="171-201",
    ),
    Citation(
        "Gonçalves, S.; Kilian, L.",
        2004,
        "Bootstrapping autoregressions with conditional heteroskedasticity of unknown form",
        "Journal of Econometrics",
        123,
        "89-120",
    ),
    Citation(
        "Hafner, C. M.; Herwartz, H.",
        2006,
        "A Lagrange multiplier test for causality in variance",
        "Economics Letters",
        93,
        "137-141",
    ),
    Citation(
        "Holm, S.",
        1979,
        "A simple sequentially rejective multiple test procedure",
        "Scandinavian Journal of Statistics",
        6,
        "65-70",
    ),
    Citation(
        "Hosking, J. R. M.", 1980, "The multivariate portmanteau statistic", JASA, 75, "602-608"
    ),
    Citation(
        "Jarque, C. M.; Bera, A. K.",
        1987,
        "A test for normality of observations and regression residuals",
        "International Statistical Review",
        55,
        "163-172",
    ),
    Citation(
        "Johansen, S.",
        1991,
        "Estimation and hypothesis testing of cointegration vectors in Gaussian vector "
        "autoregressive models",
        "Econometrica",
        59,
        "1551-1580",
    ),
    Citation(
        "Kelejian, H. H.",
        1982,
        "An extension of a standard test for heteroskedasticity to a systems framework",
        "Journal of Econometrics",
        20,
        "325-333",
    ),
    Citation(
        "Koenker, R.",
        1981,
        "A note on studentizing a test for heteroscedasticity",
        "Journal of Econometrics",
        17,
        "107-112",
    ),
    Citation(
        "Kupiec, P. H.",
        1995,
        "Techniques for verifying the accuracy of risk measurement models",
        "Journal of Derivatives",
        3,
        "73-84",
    ),
    Citation(
        "Kwiatkowski, D.; Phillips, P. C. B.; Schmidt, P.; Shin, Y.",
        1992,
        "Testing the null hypothesis of stationarity against the alternative of a unit root",
        "Journal of Econometrics",
        54,
        "159-178",
    ),
    Citation(
        "Li, W. K.; Mak, T. K.",
        1994,
        "On the squared residual autocorrelations in non-linear time series with conditional "
        "heteroskedasticity",
        JTSA,
        15,
        "627-636",
    ),
    Citation(
        "Li, W. K.; McLeod, A. I.",
        1981,
        "Distribution of the residual autocorrelations in multivariate ARMA time series models",
        JRSS_B,
        43,
        "231-239",
    ),
    Citation(
        "Li, Z.; Lam, C.; Yao, J.; Yao, Q.",
        2019,
        "On testing for high-dimensional white noise",
        "Annals of Statistics",
        47,
        "3382-3412",
    ),
    Citation(
        "Ling, S.; Li, W. K.",
        1997,
        "Diagnostic checking of nonlinear multivariate time series with multivariate ARCH errors",
        JTSA,
        18,
        "447-464",
    ),
    Citation(
        "Ling, S.; Tsay, R. S.; Yang, Y.",
        2019,
        "Testing serial correlation and ARCH effect of high-dimensional time-series data",
        JBES,
        doi="10.1080/07350015.2019.1647844",
    ),
    Citation(
        "Liu, R. Y.",
        1988,
        "Bootstrap procedures under some non-i.i.d. models",
        "Annals of Statistics",
        16,
        "1696-1708",
    ),
    Citation(
        "Ljung, G. M.; Box, G. E. P.",
        1978,
        "On a measure of lack of fit in time series models",
        "Biometrika",
        65,
        "297-303",
    ),
    Citation(
        "Lo, A. W.; MacKinlay, A. C.",
        1988,
        "Stock market prices do not follow random walks: evidence from a simple specification test",
        "Review of Financial Studies",
        1,
        "41-66",
    ),
    Citation(
        "Lütkepohl, H.", 2005, "New Introduction to Multiple Time Series Analysis", "Springer"
    ),
    Citation(
        "MacKinnon, J. G.; White, H.",
        1985,
        "Some heteroskedasticity-consistent covariance matrix estimators with improved finite "
        "sample properties",
        "Journal of Econometrics",
        29,
        "305-325",
    ),
    Citation(
        "Mahdi, E.; McLeod, A. I.",
        2012,
        "Improved multivariate portmanteau test",
        JTSA,
        33,
        "211-222",
    ),
    Citation(
        "McLeod, A. I.; Li, W. K.",
        1983,
        "Diagnostic checking ARMA time series models using squared-residual autocorrelations",
        JTSA,
        4,
        "269-273",
    ),
    Citation(
        "Monti, A. C.",
        1994,
        "A proposal for a residual autocorrelation test in linear models",
        "Biometrika",
        81,
        "776-780",
    ),
    Citation(
        "Nyblom, J.", 1989, "Testing for the constancy of parameters over time", JASA, 84, "223-230"
    ),
    Citation(
        "Owen, A. B.; Maximov, Y.; Chertkov, M.",
        2019,
        "Importance sampling the union of rare events with an application to power systems "
        "analysis",
        "Electronic Journal of Statistics",
        13,
        "231-254",
    ),
    Citation(
        "Pearson, K.",
        1900,
        "On the criterion that a given system of deviations from the probable in the case of a "
        "correlated system of variables is such that it can be reasonably supposed to have arisen"
        " from random sampling",
        "Philosophical Magazine",
        50,
        "157-175",
    ),
    Citation(
        "Ploberger, W.; Krämer, W.",
        1992,
        "The CUSUM test with OLS residuals",
        "Econometrica",
        60,
        "271-285",
    ),
    Citation(
        "Ramsey, J. B.",
        1969,
        "Tests for specification errors in classical linear least-squares regression analysis",
        JRSS_B,
        31,
        "350-371",
    ),
    Citation(
        "Said, S. E.; Dickey, D. A.",
        1984,
        "Testing for unit roots in autoregressive-moving average models of unknown order",
        "Biometrika",
        71,
        "599-607",
    ),
    Citation(
        "Schwarz, G.",
        1978,
        "Estimating the dimension of a model",
        "Annals of Statistics",
        6,
        "461-464",
    ),
    Citation(
        "Shapiro, S. S.; Wilk, M. B.",
        1965,
        "An analysis of variance test for normality (complete samples)",
        "Biometrika",
        52,
        "591-611",
    ),
    Citation(
        "Simes, R. J.",
        1986,
        "An improved Bonferroni procedure for multiple tests of significance",
        "Biometrika",
        73,
        "751-754",
    ),
    Citation("Student", 1908, "The probable error of a mean", "Biometrika", 6, "1-25"),
    Citation(
        "Tiao, G. C.; Box, G. E. P.",
        1981,
        "Modeling multiple time series with applications",
        JASA,
        76,
        "802-816",
    ),
    Citation(
        "Tsay, R. S.",
        2014,
        "Multivariate Time Series Analysis: With R and Financial Applications",
        "Wiley",
    ),
    Citation(
        "Tsay, R. S.",
        2020,
        "Testing serial correlations in high-dimensional time series via extreme value theory",
        "Journal of Econometrics",
        216,
        "106-117",
    ),
    Citation(
        "Vlaar, P. J. G.; Palm, F. C.",
        1993,
        "The message in weekly exchange rates in the European Monetary System: mean reversion, "
        "conditional heteroscedasticity, and jumps",
        JBES,
        11,
        "351-360",
    ),
    Citation(
        "White, H.",
        1980,
        "A heteroskedasticity-consistent covariance matrix estimator and a direct test for "
        "heteroskedasticity",
        "Econometrica",
        48,
        "817-838",
    ),
    Citation(
        "Wied, D.",
        2017,
        "A nonparametric test for a constant correlation matrix",
        "Econometric Reviews",
        36,
        "1157-1172",
    ),
    Citation(
        "Wied, D.; Krämer, W.; Dehling, H.",
        2012,
        "Testing for a change in correlation at an unknown point in time using an extended "
        "functional delta method",
        "Econometric Theory",
        28,
        "570-589",
    ),
    Citation(
        "Wilson, D. J.",
        2019,
        "The harmonic mean p-value for combining dependent tests",
        "Proceedings of the National Academy of Sciences",
        116,
        "1195-1200",
    ),
    Citation(
        "Wooldridge, J. M.",
        1990,
        "A unified approach to robust, regression-based specification tests",
        "Econometric Theory",
        6,
        "17-43",
    ),
)
CITATIONS = {citation.short: citation for citation in _BIBLIOGRAPHY}
"""Every citation, by its short form."""
