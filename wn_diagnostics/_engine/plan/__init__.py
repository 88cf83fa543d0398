"""The types with which a test tells the engine how to compute and calibrate its statistic."""

from .evidence import Evidence, standardized
from .outcome import Outcome
from .plan import Calibration, Job, Lags, Needs, Null, Plan, Settings, Trait, with_regressors
from .rules import Rule
