"""`Residuals`, which carries a fitted model's residuals to a test, and the types that it holds."""

from .memo import cached
from .model_info import NO_MODEL, Estimator, ModelInfo
from .parts import (
    exog_per_equation,
    extremes,
    filled,
    gradient_of,
    observed_cells,
    part_of,
    refit_of,
    regressors_of,
    seasons,
    shares_regressors,
)
from .residuals import Residuals, rescaled, subsample_of, with_note
