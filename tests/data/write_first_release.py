"""Write fe044e5.pickle.xz, as write_stored.py does for the later releases.

Version 0.1 could pickle the records and the tests of tables only, not those of fits. Its tests kept
what they computed, so these are stored after a run.
"""

import lzma
import pickle
import warnings
from pathlib import Path

import numpy as np
from stored_fits import PAIR

import wn_diagnostics as wn

CENTRED = PAIR - PAIR.mean()
VARIANTS = {
    "ArchLMTest.per_series": {"per_series": True},
    "LMTest.robust": {"cov_type": "HC3"},
    "MaxCorrelationTest.clime": {"pretransform": "tspca", "precision": "clime"},
    "MaxCorrelationTest.given": {"pretransform": "tspca", "precision": np.diag([1.0, 3.0])},
    "NormTest.power": {"transform": 0.5, "weighted": True, "standardize": True},
    "SignBiasTest.adjusted": {"adjust": True, "form": "f"},
    "SubspaceTest.weighted": {"lag_weights": [3, 2, 1]},
}


def objects():
    residuals = wn.Residuals(PAIR, notes=["A remark."])
    # The draws have changed since, so they are compared with those of a new record.
    yield ("record", "table"), residuals, (wn.test_whiteness(PAIR, "ljung_box").statistic, None)
    plain = {name: {} for name in wn.__all__ if name.endswith("Test")}
    del plain["WhitenessTest"], plain["LiMakTest"]
    for name, options in (plain | VARIANTS).items():
        test = getattr(wn, name.partition(".")[0])(CENTRED, **options)
        yield ("test", name), test, test.run(n_resamples=19, rng=0).statistic


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    stored = {key: (pickle.dumps(each, 4), expected) for key, each, expected in objects()}
    packed = lzma.compress(pickle.dumps(stored, 4), preset=9)
    Path(__file__).with_name("fe044e5.pickle.xz").write_bytes(packed)
