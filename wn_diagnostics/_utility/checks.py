"""Argument checks whose messages name the argument, the rule and the value."""

import secrets
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

from .exceptions import OptionError, SingleLagError


def check_int(name: str, value: Any, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise OptionError(f"{name} must be an integer of at least {minimum}; got {value!r}.")
    return int(value)


def check_between(name: str, value: Any, low: float, high: float = np.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        rule = f"above {low:g}" if high == np.inf else f"strictly between {low:g} and {high:g}"
        raise OptionError(f"{name} must be a number {rule}; got {value!r}.")
    return float(value)


def check_bool(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    lowered = {choice.lower(): choice for choice in choices}
    near = get_close_matches(str(value).lower(), lowered, n=1)
    hint = f" Did you mean {lowered[near[0]]!r}?" if near else ""
    listed = ", ".join(map(repr, choices))
    raise OptionError(f"Unknown {name} {value!r}.{hint} Choose from {listed}.")


def seeded(rng: Any) -> Any:
    """Return `rng`, or a new integer seed in place of None, so that the run can be repeated."""
    return secrets.randbits(32) if rng is None else rng


def seed_of(rng: Any) -> int | None:
    """Return `rng` if it is an integer, and None for a Generator or any other random source."""
    return int(rng) if isinstance(rng, int | np.integer) else None


def check_rng(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise OptionError(
            f"rng must be None, a non-negative integer or a numpy Generator; got {rng!r}."
        ) from error


def listing(items: Iterable[Any], most: int = 5) -> str:
    """Join the first few items for a message, and count the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, such as "1 lag" or "3 lags"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def check_single_lag(method: str, nlags: int) -> None:
    if nlags != 1:
        raise SingleLagError(f"{method!r} tests lag 1 only; got nlags={nlags}.")


def _consecutive_runs(numbers: list[int]) -> list[list[int]]:
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return runs


def lag_text(lags: Collection[int]) -> str:
    """Describe a set of lags in words, such as "lags 4 to 15, 52 and 104"."""
    numbers = np.asarray(lags).tolist()
    first = numbers[0]
    if len(numbers) == 1:
        return f"lag {first}"
    if first > 1 and all(lag == first * k for k, lag in enumerate(numbers, 1)):
        return f"lags {first} to {numbers[-1]} in steps of {first}"
    words: list[str] = []
    for run in _consecutive_runs(numbers):
        is_range = len(run) > 2 or (len(run) == 2 and run[0] == 1)
        words += [f"{run[0]} to {run[-1]}"] if is_range else map(str, run)
    if len(words) == 1:
        return f"lags {words[0]}"
    return f"lags {', '.join(words[:-1])} and {words[-1]}"
