"""Which tests each section of a report runs."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._exceptions import DataError, ResourceLimitError
from .._methods.adaptive import AdaptiveTest
from .._methods.arch_effects import ArchLMTest, LingLiRankTest
from .._methods.base import WhitenessTest
from .._methods.distribution import PearsonTest
from .._methods.norm import NormRankTest
from .._methods.normality import JarqueBeraTest
from .._methods.stability import CusumTest, NyblomTest, ZeroMeanTest
from .._methods.volatility import LiMakTest, SignBiasTest
from .._plan.evidence import Evidence
from .._prepare import Checked
from .._residuals import Residuals, part_of
from .._result import TestResult
from . import verdicts
from .advice import lacks_constant, member

ARCH_LAGS = 5
# Up to here each series is also tested alone.
FEW_SERIES = 10


class Check(NamedTuple):
    test: WhitenessTest
    explain: Callable[[TestResult, Residuals], verdicts.Fault]
    resample: bool = False
    """Whether to resample even where the published calibration would not warn."""


class NotApplicable(Exception):
    """Its message says why."""


class Battery(NamedTuple):
    """A method for each section yields its checks, which share the section's level."""

    record: Residuals
    nlags: int | None
    periods: Sequence[int]
    missing: str

    def serial(self) -> Iterator[Check]:
        test = AdaptiveTest(Checked(self.record), self.nlags, missing=self.missing)
        yield Check(test, partial(verdicts.serial, periods=self.periods))

    def seasonal(self) -> Iterator[Check]:
        if not self.periods:
            raise NotApplicable(
                "Neither the model nor the index has a period; pass period to test one."
            )
        n = len(self.record.values)
        for period in [k for k in self.periods if k + 4 <= 0.75 * n] or self.periods[:1]:
            test = AdaptiveTest(Checked(self.record), period=period, missing=self.missing)
            yield Check(test, partial(verdicts.seasonal, period=period))

    def arch(self) -> Iterator[Check]:
        record, (n, p) = self.record, self.record.values.shape
        nlags = max(1, min(ARCH_LAGS, n // 5))
        if record.model.has_variance:
            yield Check(LiMakTest(Checked(record), nlags, rank=p > 1), verdicts.arch)
            return
        if record.model.family == "Markov":
            raise NotApplicable("Switching regimes move the variance of the prediction errors.")
        # Pooling misses ARCH in one series, and single series miss a weak shared pattern.
        with suppress(DataError, ResourceLimitError):
            if p <= FEW_SERIES:
                # The verdict rests on the far tail, where the limit fails under heavy tails.
                test = ArchLMTest(Checked(record), nlags, per_series=True)
                yield Check(test, verdicts.arch, Evidence(record).kurtosis > 1)
        # The quadratic forms lose their spread as p nears n.
        with suppress(DataError):
            if 4 * p <= n:
                yield Check(LingLiRankTest(Checked(record), nlags), verdicts.arch)
                return
        centred = replace(record, values=record.values - np.nanmean(record.values, 0))
        yield Check(
            NormRankTest(centred, nlags, standardize=True, missing=self.missing), verdicts.arch
        )

    def asymmetry(self) -> Iterator[Check]:
        if not self.record.model.has_variance:
            raise NotApplicable("It needs a fitted volatility model.")
        for decay in (None, 0.85):
            test = SignBiasTest(
                Checked(self.record), adjust=True, rank=len(self.record.names) > 1, decay=decay
            )
            yield Check(test, verdicts.asymmetry)

    def mean(self) -> Iterator[Check]:
        record = self.record
        lacking = [name for name in record.names if lacks_constant(member(record, name))]
        if lacking:
            some = record if len(lacking) == len(record.names) else record.select(lacking)
            yield Check(
                ZeroMeanTest(some, missing=self.missing), partial(verdicts.mean, trend=False)
            )
        # Near a unit root the test of a trend has no fixed limit, and `causes` stands in.
        if Evidence(record).root <= max(1 - 30 / len(record.values), 0.7):
            test = ZeroMeanTest(Checked(record), trend=True, missing=self.missing)
            yield Check(test, partial(verdicts.mean, trend=True))
        elif not lacking:
            raise NotApplicable("The model has a constant, and is too persistent to test a trend.")

    def stability(self) -> Iterator[Check]:
        record = self.record
        if record.model.has_variance and part_of(record, "scores") is not None:
            yield Check(NyblomTest(Checked(record)), verdicts.stability)
        else:
            yield Check(CusumTest(Checked(record), missing=self.missing), verdicts.stability)

    def distribution(self) -> Iterator[Check]:
        record = self.record
        if part_of(record, "normal_scores") is None:
            raise NotApplicable("It needs a fitted volatility model.")
        yield Check(PearsonTest(Checked(record)), verdicts.distribution, record.model.fitted)
        # Equally likely bins hardly see the tails, on which risk figures rest.
        yield Check(
            JarqueBeraTest(Checked(record), fitted=True), verdicts.distribution, record.model.fitted
        )
