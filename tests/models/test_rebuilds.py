"""Every family keeps every option through every change, or says which part it cannot keep.

Each option meets one change or one pair, which a seed picks. ALL_REBUILDS=1 crosses them all.
"""

import inspect
import itertools
import os
import zlib

import numpy as np
import pandas as pd
import pytest
from families import DATA_ARGUMENTS, FAMILIES, ROWS, SEARCH_ARGUMENTS, STEPS, TABLE
from numpy.testing import assert_allclose
from refits import advice_to, repaired, specification
from support import one_iteration

import wn_diagnostics as wn
from wn_diagnostics._models.arima import varmax
from wn_diagnostics._models.shared.rebuild import lost_part, option_against

pytestmark = pytest.mark.filterwarnings("ignore")

# The share of the options that meet a pair.
PAIRED = 0.2


@pytest.fixture(autouse=True)
def _short_searches(monkeypatch):
    """The same model takes the same first step, so one tells as much as a whole search."""
    # That needs the same starting values. diagnosis/test_varmax.py checks those of a VARMAX.
    monkeypatch.setattr(varmax, "starting_values", lambda *_: None)
    with one_iteration():
        yield


def cases():
    for family in FAMILIES:
        singles = [(change,) for change in family.changes]
        pairs = list(itertools.combinations(family.changes, 2))
        choices = [(name, x) for name, each in family.options.items() for x in each]
        for number, (name, options) in enumerate([("usual", {}), *choices]):
            label = f"{family.__name__}-{name}-{number}"
            rng = np.random.default_rng(zlib.crc32(label.encode()))
            pool = pairs if not options or rng.random() < PAIRED else singles
            picked = [pool[rng.integers(len(pool))]]
            # A pair is checked after its first change too.
            for each in [*pairs, singles[-1]] if os.environ.get("ALL_REBUILDS") else picked:
                words = "-".join(type(change).__name__ for change in each)
                yield pytest.param(family(), options, each, id=f"{label}-{words}")


def parameters(family):
    calls = [family.cls.__init__, family.cls.fit]
    return {name for each in calls for name in inspect.signature(each).parameters}


@pytest.mark.parametrize("family", FAMILIES)
def test_no_argument_of_a_package_goes_untried(family):
    assert parameters(family) - DATA_ARGUMENTS - SEARCH_ARGUMENTS - set(family.options) == set()


def arrays_in(holder, path="fit", depth=4):
    """A copy of each array that can be reached from a fit, apart from what it caches."""
    if isinstance(holder, np.ndarray | pd.Series | pd.DataFrame):
        yield path, np.array(holder)
    elif depth and not inspect.isclass(holder) and not inspect.ismodule(holder):
        parts = holder if isinstance(holder, dict) else getattr(holder, "__dict__", {})
        for name, part in parts.items():
            if name != "_cache":
                yield from arrays_in(part, f"{path}.{name}", depth - 1)


def assert_same(family, fit, other, rtol):
    for found, expected in zip(family.estimates(fit), family.estimates(other), strict=True):
        assert_allclose(np.asarray(found, float), np.asarray(expected, float), rtol, rtol)


def check_forecast(family, options, mended, changes):
    """Put the forecasts after the data, and type the model again. Their errors must be zero."""
    future = TABLE[ROWS:][family.future(options)]
    if (family.usual | options).get("unforecast"):
        with pytest.raises(wn.UnsupportedInputError):
            mended.forecast(STEPS, future)
        return
    table = TABLE.astype(float)
    table.loc[future.index, family.series] = np.asarray(mended.forecast(STEPS, future))
    typed = family.typed(table, options)
    for change in changes:
        typed = family.changes[change](typed)
    errors = np.asarray(family.errors(typed, mended.fit))
    assert_allclose(errors[-STEPS:], 0, atol=1e-5)


@pytest.mark.parametrize(("family", "options", "changes"), list(cases()))
def test_an_option_is_kept_through_the_changes(family, options, changes):
    typed = family.typed(TABLE[:ROWS].copy(), options)
    fits = [family.first_fit(typed)]
    before = dict(arrays_in(fits[0]))
    steps = []
    if "refused" in options:
        assert options["refused"] in lost_part(specification(fits[0]))
        with pytest.raises(wn.UnsupportedInputError, match=options["refused"]):
            advice_to(fits[0], changes[0]).apply(fits[0])
    else:
        for change in changes:
            if (advice := advice_to(fits[-1], change)) is None:
                spec = specification(fits[-1])
                assert family.is_moot(typed, change) or option_against(spec, change)
                continue
            steps.append(advice)
            fits.append(advice.apply(fits[-1]))
            typed = family.changes[change](typed)
            assert_same(family, fits[-1], family.fit(typed), 2e-3)
    mended = repaired(fits, steps)
    if steps:
        variables = {"fit": fits[0]}
        exec(mended.code, variables)
        assert_same(family, variables["new_fit"], fits[-1], 1e-9)
    check_forecast(family, options, mended, [step.change for step in steps])
    after = dict(arrays_in(fits[0]))
    for path, values in before.items():
        np.testing.assert_array_equal(after[path], values, err_msg=path)
