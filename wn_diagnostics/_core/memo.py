"""Caches the results of functions of an immutable object on the object itself."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

T = TypeVar("T")


def cached(compute: Callable[..., T]) -> Callable[..., T]:
    """Cache a function's result on its first argument. Copies and pickles omit the cache."""

    @wraps(compute)
    def recall(owner: Any, *arguments: Any) -> T:
        memo = vars(owner).setdefault("_memo", {})
        key = (compute, *arguments)
        if key not in memo:
            memo[key] = compute(owner, *arguments)
        return memo[key]

    return recall


class HasCache:
    """The base class of objects that can be the first argument of a `cached` function."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_memo"}
