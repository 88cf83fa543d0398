"""The memory budget, which limits the size of each block of work."""

import numpy as np

from .checks import check_between
from .exceptions import ResourceLimitError

# A smaller number of bytes is refused, because it was probably meant as megabytes or gigabytes.
SMALLEST_BUDGET = 1e5
# Just under 32 MiB, which is the upper limit of glibc's dynamic mmap threshold.
LARGEST_KEPT_BYTES = 31 * 2**20

_budget = 2**30


def get_memory_budget() -> int:
    """Return the bytes of working memory that a test may use.

    Returns
    -------
    int
        The budget, which is 1 GiB until it is set.

    See Also
    --------
    set_memory_budget : Changes it.

    Examples
    --------
    >>> wn.get_memory_budget() == 2**30
    True
    """
    return _budget


def set_memory_budget(nbytes: float) -> int:
    """Set the bytes of working memory that a test may use.

    A test splits its work into pieces that fit. If it cannot, it raises
    `ResourceLimitError` before it starts. The data and a few standardized copies of
    them are not counted. P-values do not depend on the budget.

    Parameters
    ----------
    nbytes : float
        The new budget, above 100 kB. The initial one is 1 GiB.

    Returns
    -------
    int
        The previous budget.

    Raises
    ------
    OptionError
        If `nbytes` is not a finite number above 100,000.

    See Also
    --------
    get_memory_budget : Reads it.
    ResourceLimitError : Raised for work that does not fit.

    Examples
    --------
    Lower the budget to 200 MB, and put it back.

    >>> previous = wn.set_memory_budget(200e6)
    >>> wn.set_memory_budget(previous)
    200000000
    """
    global _budget
    previous = _budget
    _budget = int(check_between("nbytes", nbytes, SMALLEST_BUDGET))
    return previous


def format_bytes(nbytes: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if nbytes >= size:
            return f"{nbytes / size:,.1f} {unit}"
    return f"{nbytes / 1e3:.0f} kB"


def check_memory(nbytes: float, what: str, alternative: str) -> None:
    """Refuse work that needs more than the budget."""
    if nbytes > _budget:
        raise ResourceLimitError(
            f"{what} needs {format_bytes(nbytes)} of memory and the budget is "
            f"{format_bytes(_budget)}. {alternative}, or raise the budget with "
            "set_memory_budget()."
        )


def how_many_fit(item_bytes: float, wanted: int, share: float = 1.0) -> int:
    """Return how many of `wanted` items fit in a share of the budget, and at least one."""
    room = int(_budget * share // max(item_bytes, 1))
    return max(1, min(wanted, room))


def keep_pages(nbytes: float) -> None:
    """Have the allocator reuse about this much memory from one batch to the next.

    glibc returns large blocks to the operating system when they are freed, which is slow. Freeing
    one block raises its threshold for that. The block is never written to, so it costs nothing.
    """
    np.empty(int(min(nbytes, LARGEST_KEPT_BYTES)), np.uint8)
