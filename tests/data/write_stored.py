"""Write the objects of a released version, for tests/test_stored_objects.py.

    PYTHONPATH=<checkout of the release> python tests/data/write_stored.py <commit>
    PYTHONPATH=<checkout of the release> python tests/data/write_stored.py <commit> others

Run the first on the lowest versions in setup.cfg: these objects hold pandas' and statsmodels' own,
which open in later versions only. The second needs the extra "others". Never write a file again;
add files for each release.

A file holds, by kind and name, an object's own pickle and the number that the release got from it.
Two things in them would not open across versions of their own packages, and are made anew on
loading: arch's compiled GARCH updater, and a repair's last fit.
"""

import dataclasses
import io
import lzma
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
from arch.univariate import GARCH
from stored_fits import FITS, FUTURE, OTHER_FITS, derived_records

import wn_diagnostics as wn
from wn_diagnostics import extend

HAS_REPAIR = hasattr(wn, "repair")
# The first of these that a test accepts is its input.
INPUTS = ("var", "ols", "garch", "garch_panel")
OPTIONS = {"ChowTest": {"after": "2004Q4"}}


class PortablePickler(pickle.Pickler):
    def __init__(self, file, last_fit):
        super().__init__(file, protocol=4)
        self.last_fit = last_fit

    def persistent_id(self, part):
        return "last fit" if part is not None and part is self.last_fit else None

    def reducer_override(self, part):
        if type(part) is not GARCH:
            return NotImplemented
        state = {name: x for name, x in vars(part).items() if name != "_volatility_updater"}
        return GARCH, (part.p, part.o, part.q, part.power), state


def pickled(kind, stored):
    file = io.BytesIO()
    PortablePickler(file, stored.fit if kind == "repair" else None).dump(stored)
    return file.getvalue()


def records(fits):
    for name, fit in fits.items():
        try:
            yield name, wn.get_residuals(fit)
        except wn.UnsupportedInputError:
            print("This release does not read", name)


def one_of_each_test(fits):
    for name in dir(wn):
        test = getattr(wn, name)
        if not name.endswith("Test") or test is wn.WhitenessTest:
            continue
        for data in INPUTS:
            try:
                made = test(fits[data], **OPTIONS.get(name, {}))
            except (wn.UnsupportedInputError, wn.DataError):
                continue
            yield name, made
            break
        else:
            raise ValueError(f"No input suits {name}.")
    # These options are stored as functions.
    for transform in ("log1p", 0.5):
        yield f"NormTest.{transform}", wn.NormTest(fits["var"], transform=transform)
    for kernel in ("bartlett", "parzen"):
        yield f"MaxCorrelationTest.{kernel}", wn.MaxCorrelationTest(fits["var"], kernel=kernel)


def changes():
    c = extend.changes
    step = c.Event("step", "2004Q4", -36)
    by_type = {"Variable": c.Variable("x", 1), "Event": step, "int": 2, "float": 0.5, "str": "Q"}
    for change in extend.Change.__subclasses__():
        required = [f for f in dataclasses.fields(change) if f.default is dataclasses.MISSING]
        special = {"events": (step,), "variances": (1.0, 2.0), "form": "exp", "name": "t"}
        values = [special.get(f.name) or by_type[f.type.__name__] for f in required]
        yield change.__name__, change(*values)


def parts():
    """What a test from another package may keep."""
    df = np.array([2, 4])
    yield "ChiSquare", extend.ChiSquare(df)
    yield "FisherF", extend.FisherF(df, 10 * df)
    yield "Gamma", extend.Gamma(df, df)
    yield "Normal", extend.Normal()
    yield "Needs", extend.Needs(rows=20, gaps=True)
    yield "Lags", extend.Lags(5)
    yield "Null", extend.Null.NO_ARCH
    yield "Note", extend.Note("A remark.", "method")
    yield "Rule", extend.Rule(bool, "it always fires")
    yield "Sample", extend.Sample(np.eye(2))
    yield "Plan", extend.Plan("A test", extend.Null.NO_ARCH, len, (extend.Rule(bool, "cause"),))
    yield "Estimator", extend.Estimator()
    yield "DataError", wn.InsufficientDataError("Too few rows.")
    yield "Warning", wn.CalibrationWarning("A doubt.")
    if HAS_REPAIR:
        yield "Specification", extend.Specification(has_constant=True)


def repairs(fits):
    for name, fit in fits.items():
        if name == "table":
            continue
        mended = wn.repair(fit, max_steps=1, n_resamples=99, rng=0, progress=False)
        if not mended.steps:
            print("No step for", name, mended.stopped)
            continue
        yield ("repair", name), mended, first_forecast(mended)
        new_fit = mended.steps[0].apply(fit)
        yield ("advice", name), mended.steps[0], wn.get_residuals(new_fit).values.std()


def first_forecast(mended):
    """Whether the model asks for future regressors, and its forecast; None if it has none."""
    for exog in (None, FUTURE):
        try:
            return exog is not None, np.asarray(mended.forecast(3, exog))
        except (wn.DataError, wn.UnsupportedInputError):
            continue
    return False, None


def objects(fits):
    all_records = dict(records(fits))
    if "var" in fits:
        all_records.update(derived_records(fits["var"]))
        for name, test in one_of_each_test(fits):
            yield ("test", name), test, test.run(n_resamples=19, rng=0).statistic
        for name, part in parts():
            yield ("part", name), part, type(part).__name__
        for name, change in changes() if HAS_REPAIR else ():
            yield ("change", name), change, change.words
    for name, residuals in all_records.items():
        result = wn.test_whiteness(
            residuals, "ljung_box", calibration="wild", n_resamples=19, rng=0
        )
        yield ("record", name), residuals, (result.statistic, result.null_distribution)
    if HAS_REPAIR:
        yield from repairs(fits)


def main(commit, others=None):
    warnings.simplefilter("ignore")
    fits = {name: make() for name, make in (OTHER_FITS if others else FITS).items()}
    stored = {key: (pickled(key[0], each), expected) for key, each, expected in objects(fits)}
    path = Path(__file__).with_name(f"{commit}{'_others' if others else ''}.pickle.xz")
    path.write_bytes(lzma.compress(pickle.dumps(stored, 4), preset=9))
    print(len(stored), "objects in", path.name, path.stat().st_size, "bytes")


if __name__ == "__main__":
    main(*sys.argv[1:])
