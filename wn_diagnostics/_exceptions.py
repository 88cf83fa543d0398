"""The errors and warnings of the package."""


class DataError(ValueError):
    """The data cannot support the test. The message names the cause and the fix."""


class InsufficientDataError(DataError):
    """There are too few rows for the number of series and lags."""


class MissingDataError(DataError):
    """The data have gaps that the call did not allow for."""


class SingularCovarianceError(DataError):
    """A series is constant, or a linear combination of the others."""


class DegreesOfFreedomError(DataError):
    """The model's coefficients use up the degrees of freedom of the tested lags."""


class OptionError(ValueError):
    """An argument has a value that the call does not accept."""


class UnknownOptionError(OptionError, TypeError):
    """A method was given an option that it does not have."""


class SingleLagError(OptionError):
    """A test of lag 1 alone was asked for other lags."""


class UnsupportedInputError(TypeError):
    """The object is not something from which this test can take residuals."""


class ResourceLimitError(ValueError):
    """The request does not fit in the memory budget."""


class CalibrationWarning(UserWarning):
    """The p-value comes from a calibration that is unreliable for these data."""


class SplicedDataWarning(UserWarning):
    """Rows were removed from inside the sample, so some lags span the wrong distance."""


class FitWarning(UserWarning):
    """The fit itself is faulty. The message says what was tested in its place."""
