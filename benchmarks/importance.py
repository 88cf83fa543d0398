"""Compare importance sampling with 100,000 ordinary replications of the multiplier bootstrap."""

from typing import Any

import numpy as np
from harness import percent, publish, table
from scipy.linalg import toeplitz

import wn_diagnostics as wn

N, P, LAGS, RUNS = 200, 20, 3, 100
DATA: dict[str, Any] = {
    "independent": lambda rng: rng.standard_normal((N, P)),
    "t(5)": lambda rng: rng.standard_t(5, (N, P)),
    "one factor": lambda rng: rng.standard_normal((N, P)) + 1.5 * rng.standard_normal((N, 1)),
    "nearly collinear": lambda rng: rng.multivariate_normal(
        np.zeros(P), toeplitz(0.995 ** np.arange(P)), N
    ),
}


def run(x: np.ndarray, **options: Any) -> wn.TestResult:
    return wn.test_whiteness(x, "max_correlation", LAGS, progress=False, **options)


def sample(draw: Any, rng: np.random.Generator, low: float, high: float) -> np.ndarray:
    """Simulate noise with just enough autocorrelation to give a p-value in this range."""
    while True:
        e = draw(rng)
        for weight in np.arange(0, 0.6, 0.02):
            x = e + weight * np.roll(e, 1, 0)
            if (pvalue := run(x, n_resamples=400, rng=rng).pvalue) <= high:
                break
        if pvalue >= low:
            return x


if __name__ == "__main__":
    rng, rows = np.random.default_rng(1219), []
    for name, draw in DATA.items():
        for span in [(0.004, 0.015), (0.03, 0.07)]:
            x = sample(draw, rng, *span)
            plain = run(x, n_resamples=100_000, rng=rng)
            runs = [run(x, calibration="importance", rng=rng) for _ in range(RUNS)]
            # The plain p-value has an error of its own, which is not allowed for.
            close = np.mean([abs(r.pvalue - plain.pvalue) <= 3 * r.pvalue_se for r in runs])
            means = np.mean([[r.pvalue, r.pvalue_se, r.crit_value] for r in runs], 0)
            rows.append(
                [
                    name,
                    f"{plain.pvalue:.4f}",
                    f"{means[0]:.4f}",
                    f"{means[1]:.4f}",
                    percent(close, 0),
                ]
            )
            rows[-1] += [
                int(np.median([r.n_resamples for r in runs])),
                f"{plain.crit_value:.3f}",
                f"{means[2]:.3f}",
            ]
    header = [
        "Data",
        "Reference p-value",
        "Mean p-value",
        "Mean standard error",
        "Runs within 3 standard errors, %",
        "Median replications",
        "Reference critical value",
        "Mean critical value",
    ]
    publish("studies.md", "importance", table(header, rows))
