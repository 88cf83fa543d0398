"""The errors and warnings of the package."""


class DataError(ValueError):
    """The data cannot support the test. The message names the cause and the fix.

    Catch it to skip such data in a loop.

    See Also
    --------
    InsufficientDataError, MissingDataError, SingularCovarianceError, DegreesOfFreedomError
    OptionError : The problem is in an argument, not in the data.

    Examples
    --------
    >>> table = pd.DataFrame({"sales": np.random.default_rng(0).normal(size=100), "flat": 1.0})
    >>> for name in table:
    ...     try:
    ...         print(name, wn.test_whiteness(table[name], "ljung_box").conclusion)
    ...     except wn.DataError:
    ...         print(name, "cannot be tested")
    sales fail to reject
    flat cannot be tested
    """


class InsufficientDataError(DataError):
    """There are too few observations for the number of series and lags.

    See Also
    --------
    DataError : Its base class.

    Examples
    --------
    Hosking's test needs more observations than series. The maximum correlation test does not.

    >>> x = np.random.default_rng(0).standard_normal((40, 50))
    >>> try:
    ...     result = wn.test_whiteness(x, "hosking", 2)
    ... except wn.InsufficientDataError:
    ...     result = wn.test_whiteness(x, "max_correlation", 2, rng=0)
    >>> result.method
    'max_correlation'
    """


class MissingDataError(DataError):
    """The data have missing values that the call did not allow for.

    See Also
    --------
    DataError : Its base class.
    WhitenessTest : Describes the argument `missing`.

    Examples
    --------
    >>> y = np.random.default_rng(0).standard_normal(100)
    >>> y[50] = np.nan
    >>> try:
    ...     result = wn.test_whiteness(y, "ljung_box")
    ... except wn.MissingDataError:
    ...     print("The series has a gap.")
    ...     result = wn.test_whiteness(y, "ljung_box", missing="pairwise")
    The series has a gap.
    """


class SingularCovarianceError(DataError):
    """A series is constant, or a linear combination of the others.

    See Also
    --------
    DataError : Its base class.

    Examples
    --------
    >>> table = pd.DataFrame(np.random.default_rng(0).standard_normal((200, 2)))
    >>> table["total"] = table.sum(axis=1)
    >>> try:
    ...     result = wn.test_whiteness(table, "hosking")
    ... except wn.SingularCovarianceError:
    ...     result = wn.test_whiteness(table.drop(columns="total"), "hosking")
    >>> len(result.names)
    2
    """


class DegreesOfFreedomError(DataError):
    """The model's coefficients use up the degrees of freedom of the tested lags.

    See Also
    --------
    DataError : Its base class.
    LMTest : Can test fewer lags than the model has.

    Examples
    --------
    A portmanteau test of a VAR(2) needs at least three lags.

    >>> fit = sm.tsa.VAR(np.random.default_rng(0).standard_normal((200, 2))).fit(2)
    >>> try:
    ...     result = wn.test_whiteness(fit, "hosking", nlags=2)
    ... except wn.DegreesOfFreedomError:
    ...     result = wn.test_whiteness(fit, "hosking", nlags=10)
    >>> result.df
    32
    """


class OptionError(ValueError):
    """An argument has a value that the call does not accept.

    See Also
    --------
    UnknownOptionError : The argument itself does not exist.
    DataError : The problem is in the data, not in an argument.

    Examples
    --------
    >>> y = np.random.default_rng(0).standard_normal(100)
    >>> try:
    ...     wn.test_whiteness(y, signif=5)
    ... except wn.OptionError as error:
    ...     print(error)
    signif must be a number strictly between 0 and 1; got 5.
    """


class UnknownOptionError(OptionError, TypeError):
    """A method was given an option that it does not have. The message lists those it has.

    See Also
    --------
    OptionError : Its base class, with ``TypeError``.

    Examples
    --------
    >>> y = np.random.default_rng(0).standard_normal(100)
    >>> try:
    ...     wn.test_whiteness(y, "ljung_box", bins=10)
    ... except wn.UnknownOptionError:
    ...     print("The Ljung-Box test has no bins.")
    The Ljung-Box test has no bins.
    """


class SingleLagError(OptionError):
    """A test of lag 1 alone was asked for other lags."""


class UnsupportedInputError(TypeError):
    """The object is not something from which this test can take residuals.

    See Also
    --------
    methods : Lists what each test needs.
    register_model : Adds a class of model.

    Examples
    --------
    The Li-Mak test needs a fitted volatility model. The ARCH-LM test takes any series.

    >>> y = np.random.default_rng(0).standard_normal(200)
    >>> try:
    ...     result = wn.test_whiteness(y, "li_mak")
    ... except wn.UnsupportedInputError:
    ...     result = wn.test_whiteness(y, "arch_lm")
    >>> result.method
    'arch_lm'
    """


class ResourceLimitError(ValueError):
    """The request does not fit in the memory budget.

    It is raised before the memory is taken. The message gives the amount and an alternative.

    See Also
    --------
    set_memory_budget : Raises the budget.

    Examples
    --------
    >>> try:
    ...     wn.simulation.errors("normal", n=1_000_000, p=1000)
    ... except wn.ResourceLimitError as error:
    ...     print(str(error).split(" and ")[0])
    A sample of 1000000 observations of 1000 series needs 8.0 GB of memory
    """


class CalibrationWarning(UserWarning):
    """The p-value comes from a calibration that is unreliable for these data.

    A calibration is the way in which a statistic becomes a p-value, such as a chi-square limit.
    The message names the cause and the remedy, which is usually ``calibration="auto"``.
    The result repeats it in its `notes`.

    See Also
    --------
    WhitenessTest.run : Describes the argument `calibration`.

    Examples
    --------
    Hosking's chi-square does not hold when the variance changes over time.

    >>> import warnings
    >>> x = wn.simulation.errors("variance_break", 300, 3, rng=0)
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", wn.CalibrationWarning)
    ...     try:
    ...         result = wn.test_whiteness(x, "hosking")
    ...     except wn.CalibrationWarning:
    ...         result = wn.test_whiteness(x, "hosking", calibration="auto", rng=0)
    >>> result.calibration
    'wild'
    """


class SplicedDataWarning(UserWarning):
    """Observations were removed from inside the sample, so some lags span the wrong distance.

    Keep the missing observations as NaN instead, and pass ``missing="pairwise"``.

    See Also
    --------
    MissingDataError : Raised for gaps that are kept but not allowed for.

    Examples
    --------
    >>> import warnings
    >>> y = pd.Series(np.random.default_rng(0).standard_normal(100))
    >>> y[50] = np.nan
    >>> fit = sm.OLS(y, np.ones(100), missing="drop").fit()
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     result = wn.test_whiteness(fit, "ljung_box")
    >>> wn.SplicedDataWarning in [warning.category for warning in caught]
    True
    """


class FitWarning(UserWarning):
    """The estimation failed or is doubtful. The message says what was tested.

    See Also
    --------
    CalibrationWarning : The fit is sound, but the p-value may not be.

    Examples
    --------
    This GARCH fit is stopped at a variance far above that of the data.

    >>> import warnings
    >>> from arch import arch_model
    >>> model = arch_model(np.random.default_rng(0).standard_normal(300), rescale=False)
    >>> stopped = {"starting_values": [0, 5, 0.1, 0.1], "options": {"maxiter": 0}}
    >>> fit = model.fit(disp="off", show_warning=False, **stopped)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     result = wn.test_whiteness(fit, "ljung_box")
    >>> wn.FitWarning in [warning.category for warning in caught]
    True
    """
