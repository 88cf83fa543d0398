"""Apply the advice to misspecified models, and count how often correct models get advice."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from harness import arguments, percent, publish, replicate_all, table
from planted_faults import CORRECT, ERRORS, FURTHER, family_fit
from system_faults import CORRECT_SYSTEMS, FAULTY_SYSTEMS

import wn_diagnostics as wn

PAGE = "advice-study.md"
STEPS = 3
MEAN = ("constant", "trend", "difference", "break", "outliers", "lags", "seasonal", "variance")
FAULTS = {
    **dict.fromkeys(("OLS", "ARIMA"), MEAN),
    # A VAR of random walks is a correct model.
    "VAR": tuple(fault for fault in MEAN if fault != "difference"),
    "GARCH": ("constant", "break", "outliers", "lags", "variance", "asymmetry", "distribution"),
}
# A design's name seeds its samples, so a name is reworded only for the table.
REWORDED = {
    "OLS; the spread grows with x": "OLS; the variance grows with x",
    "AutoReg; the spread doubles": "AutoReg; the standard deviation doubles",
    "AutoReg; one rough quarter": "AutoReg; a larger variance in one quarter",
    "AutoReg; a yearly wave in weeks": "AutoReg; a yearly cycle in weekly data",
}
ENDINGS = ("pass", "doubt", "words only", "fault")


def followed(make: Callable[..., Any], steps: int, rng: np.random.Generator) -> tuple[Any, str]:
    """Return the kind of the first advice, and the outcome of following the advice."""
    fit = make(rng)
    kinds = []
    for step in range(steps + 1):
        report = wn.diagnose(fit, rng=rng, n_jobs=1, progress=False)
        advice = report.advice
        kinds.append(advice and advice.kind)
        if advice is None:
            # Non-normal errors fail a check, but they are not a misspecification.
            doubted = any(x.status == "fail" and x.advice is not None for x in report.sections)
            return kinds[0], "doubt" if doubted else "pass"
        if advice.code is None:
            return kinds[0], "words only"
        if step < steps:
            fit = advice.apply(fit)
    return kinds[0], "fault"


def main() -> None:
    planted = {
        f"{family}; {fault}": (
            fault.replace("trend", "constant"),
            partial(family_fit, family, fault),
        )
        for family, faults in FAULTS.items()
        for fault in faults
    }
    planted |= FURTHER | FAULTY_SYSTEMS
    correct = CORRECT | CORRECT_SYSTEMS
    cells: dict[Any, Any] = {
        ("planted", name): (partial(followed, make, STEPS), 100)
        for name, (_, make) in planted.items()
    }
    for name, make in correct.items():
        for errors in ERRORS:
            cells["correct", name, errors] = partial(followed, partial(make, errors), 0), 300
    found = replicate_all("verdicts", cells, arguments(__doc__, 1221))

    rows = []
    for name, (kind, _) in planted.items():
        if runs := found.get(("planted", name)):
            shares = [np.mean([first == kind for first, _ in runs])]
            shares += [np.mean([end == ending for _, end in runs]) for ending in ENDINGS]
            label = REWORDED.get(name, name)
            rows.append([label, f"`{kind}`", len(runs), *(percent(x, 0) for x in shares)])
    header = ["Model; misspecification", "Right kind of advice", "Samples", "First advice is right"]
    header += [
        "Ends with a pass",
        "Ends with a marginal rejection",
        "Ends with advice in words only",
        "Ends with applicable advice",
    ]
    publish(PAGE, "advice", table(header, rows))

    rows = []
    for name in correct:
        each = [found.get(("correct", name, errors)) for errors in ERRORS]
        if all(each):
            alarms = [np.mean([first is not None for first, _ in runs]) for runs in each if runs]
            rows.append([name, min(map(len, filter(None, each))), *map(percent, alarms)])
    publish(PAGE, "alarms", table(["Correct model", "Samples", *ERRORS], rows))


if __name__ == "__main__":
    main()
