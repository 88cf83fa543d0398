"""Splits a collection of series into blocks that fit the memory budget, and tests each block."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..._numerics.linalg import Array
from ..._utility.memory import check_memory, how_many_fit, keep_pages
from ..._utility.parallel import Runner
from .collection import Collection
from .components import FAULTS, Findings, SeriesBlock, screen_block

# A block holds this many values, which makes Python's overhead small and still fits in the cache.
BLOCK_NUMBERS = 2**17
# The working memory for each value.
BYTES_PER_NUMBER = 120
# The p-values and weights stored for one series take as much memory as this many observations.
EXTRA_NOBS = 12


class _Blocks(Sequence[SeriesBlock]):
    """The blocks of a collection, each copied out only when a worker is ready for it."""

    def __init__(self, collection: Collection, members: list[Array]) -> None:
        self._collection = collection
        self._members = members

    def __len__(self) -> int:
        return len(self._members)

    def __getitem__(self, at: Any) -> Any:
        collection = self._collection
        members = self._members[at]
        lengths = collection.lengths[members]
        rows = np.arange(lengths.max())
        errors = collection.errors.take(collection.starts[members, None] + rows, mode="clip")
        errors[rows >= lengths[:, None]] = 0
        periods = tuple(int(period) for period in collection.periods[members[0]] if period)
        return SeriesBlock(errors, lengths, int(collection.overlaps[members[0]]), periods)


def _members(collection: Collection, numbers: int) -> Iterator[Array]:
    """Yield the indices of each block's series. Sorting by length keeps the padding small."""
    tested = np.flatnonzero(collection.problems == 0)
    kinds = np.column_stack([collection.overlaps, collection.periods])[tested]
    order = np.lexsort((-collection.lengths[tested], *kinds.T))
    tested = tested[order]
    changes = np.flatnonzero(np.diff(kinds[order], axis=0).any(1)) + 1
    for start, stop in pairwise([0, *changes, len(tested)]):
        while start < stop:
            count = max(1, numbers // (collection.lengths[tested[start]] + EXTRA_NOBS))
            yield tested[start : min(start + count, stop)]
            start += count


def screen_blocks(collection: Collection, runner: Runner) -> Findings:
    """Test every series. The p-values of those that cannot be tested are NaN."""
    count = len(collection.lengths)
    findings = Findings(
        pvalues=np.full(count, np.nan),
        by_fault=np.full((count, len(FAULTS)), np.nan),
        faults=np.zeros(count, int),
        lags=np.zeros(count, int),
        means=np.full(count, np.nan),
        correlations=np.full(count, np.nan),
    )
    longest = int(collection.lengths[collection.problems == 0].max(initial=0))
    if not longest:
        return findings
    what = f"A series of {longest:,} observations"
    check_memory(BYTES_PER_NUMBER * longest, what, "Screen a shorter part of it")
    numbers = how_many_fit(BYTES_PER_NUMBER, BLOCK_NUMBERS, share=0.25)
    members = list(_members(collection, numbers))
    nbytes = BYTES_PER_NUMBER * max(numbers, longest)
    keep_pages(nbytes)
    threads = how_many_fit(nbytes, len(members))
    results = runner.map(screen_block, _Blocks(collection, members), max_threads=threads)
    for found, rows in zip(results, members, strict=True):
        for whole, part in zip(findings, found, strict=True):
            whole[rows] = part
    return findings
