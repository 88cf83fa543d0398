"""The steps of a residual bootstrap: resample the errors, rebuild the data, re-estimate."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._numerics.linalg import (
    Array,
    Sample,
    centre,
    column_basis,
    transform,
    transpose,
    triangular_root,
)

Wants = frozenset[str]
"""The fields of `Needs` that the statistics have set."""
_SETTINGS = ("description", "spare", "single_precision", "slow", "simulates", "n", "width")


def _argsort(uniforms: Array) -> Array:
    """Argsort by sorting integers whose low bits hold the position, which is much quicker."""
    bits = uniforms.shape[-1].bit_length()
    packed = (uniforms * 2.0 ** (63 - bits)).astype(np.int64) << bits | np.arange(
        uniforms.shape[-1]
    )
    return np.sort(packed) & (2**bits - 1)


class Shuffle:
    """The random signs or permutations of a batch of bootstrap replications.

    `keys` has one uniform number for each replication and observation, and `spare` the further
    ones that the model needs. Only the observations in `movable` are permuted.
    """

    def __init__(
        self, scheme: str, keys: Array, spare: Array, movable: Array, dtype: Any, member: int = 0
    ) -> None:
        self.member = member
        self.scheme = scheme
        self.keys = keys
        self.movable = movable
        self.dtype = dtype
        self._spare = spare

    def __call__(self, errors: Array) -> Array:
        """Resample (n, p) or (replications, n, p) errors into a new stack."""
        errors = transpose(errors.astype(self.dtype, copy=False))
        if self.scheme == "parametric":
            return self._normal(transpose(errors))
        if self.scheme == "wild":
            return transpose(errors * self._signs(self.keys)[:, None, :])
        if len(self.movable) == self.keys.shape[1]:
            order = _argsort(self.keys)
        else:
            order = np.tile(np.arange(self.keys.shape[1]), (len(self.keys), 1))
            order[:, self.movable] = self.movable[_argsort(self.keys[:, self.movable])]
        if errors.ndim == 2:
            return errors[:, order].transpose(1, 2, 0)
        return transpose(np.take_along_axis(errors, order[:, None, :], -1))

    def _generators(self) -> Iterator[np.random.Generator]:
        return (np.random.default_rng([int(key * 2**53), self.member]) for key in self.keys[:, 0])

    def _normal(self, errors: Array) -> Array:
        """Draw normal errors with the sample covariance of the given ones."""
        root = triangular_root(centre(errors)) / np.sqrt(errors.shape[-2])
        shape = errors.shape[-2], root.shape[-2]
        return np.stack([rng.standard_normal(shape) for rng in self._generators()]) @ root

    def normal_scores(self, errors: Array) -> Array:
        """Draw standard normals with the ranks of the permuted errors, shape (replications, n).

        Series that share the permutation thus keep their rank correlation.
        """
        fresh = np.sort([rng.standard_normal(len(errors)) for rng in self._generators()], -1)
        # Errors that differ by rounding alone keep their order in time, on any processor.
        order = np.argsort(errors.astype(np.float32), kind="stable")
        ranks = np.argsort(order)[_argsort(self.keys)]
        return np.take_along_axis(fresh, ranks, -1)

    def take(self, count: int) -> Array:
        taken = self._spare[:, :count]
        self._spare = self._spare[:, count:]
        return taken

    def noise(self, *shape: int) -> Array:
        """Draw further random signs, independent of those that multiply the observations."""
        return self._signs(self.take(int(np.prod(shape)))).reshape(len(self.keys), *shape)

    def _signs(self, uniforms: Array) -> Array:
        return 2 * (uniforms < 0.5).astype(self.dtype) - 1


class Refit:
    """Computes the residuals of a batch of bootstrap samples. The base class only resamples."""

    description = ""
    spare = 0
    """The uniform numbers that a replication needs besides one for each observation."""
    single_precision = True
    simulates = False
    """Whether each replication also has its scores and its probability integral transforms."""
    signs_only = False
    """Whether only the wild bootstrap applies, because the observations must keep their order."""
    slow = False
    """Whether the replications are estimated one at a time."""

    def __init__(self, values: Array) -> None:
        self.errors = np.nan_to_num(values)
        self.n, self.p = values.shape
        self.width = self.p
        """The memory of one replication, in columns of n numbers. It sets the batch size."""

    def peak_memory(self, wants: Wants) -> int:
        """Return the peak memory of one replication, in columns of n numbers."""
        return self.width

    def kept(self, wants: Wants) -> int:
        """Return the memory of one replication's result, in columns of n numbers."""
        return self.width

    @property
    def working(self) -> int:
        """The memory in use at one time, in columns. A batch of it should fit in the CPU cache."""
        return self.width + 2 * self.p

    def in_any_order(self) -> "Refit":
        """Return a quicker bootstrap, if any, for a statistic that ignores the time order."""
        return self

    def __call__(self, shuffle: Shuffle, wants: Wants) -> Sample:
        """Return the residuals and any parts in `wants`, with NaN where estimation failed."""
        return Sample(shuffle(self.errors))


class Unfitted(Refit):
    """Plain data, or residuals whose model cannot be re-estimated."""

    def __init__(self, values: Array) -> None:
        super().__init__(values)
        self.errors = np.asfortranarray(self.errors)


class OutsideRefit(Refit):
    """Calls the `refit` function of outside residuals once for each replication."""

    description = "the model was re-estimated in each replication"
    single_precision = False
    slow = True

    def __init__(self, values: Array, refit: Callable[[Array], Array | None]) -> None:
        super().__init__(values)
        self._refit = refit

    def __call__(self, shuffle: Shuffle, wants: Wants) -> Sample:
        stack = shuffle(centre(self.errors))
        for draw in stack:
            try:
                residuals = self._refit(draw.copy())
            except (np.linalg.LinAlgError, ArithmeticError):
                residuals = None
            draw[...] = np.nan if residuals is None else np.reshape(residuals, draw.shape)
        return Sample(stack)


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """Derivatives (..., n, p, d) of a system whose equations share no parameter."""
    stack = np.broadcast_shapes(*(block.shape[:-2] for block in blocks))
    sizes = np.array([(0, 0)] + [block.shape[-2:] for block in blocks]).cumsum(0)
    out = np.zeros((*stack, *sizes[-1]))
    for block, (row, column), (row_end, column_end) in zip(blocks, sizes, sizes[1:], strict=False):
        out[..., row:row_end, column:column_end] = block
    return out


def stack_gradients(gradients: Sequence[Array]) -> Array:
    """Join (..., p, n, d) variance gradients of several fits, padding with zero columns."""
    stack = np.broadcast_shapes(*(each.shape[:-3] for each in gradients))
    width = max(each.shape[-1] for each in gradients)
    padded = []
    for each in gradients:
        block = np.zeros((*stack, *each.shape[-3:-1], width))
        block[..., : each.shape[-1]] = each
        padded.append(block)
    return np.concatenate(padded, -3)


class Joined(Refit):
    """Re-estimates several models, each on its own sample, and keeps their common dates.

    `regressors` holds the (n, d) or (n, 1, d) regressors of each univariate model. They are held
    fixed for a model whose bootstrap returns none.
    """

    # Pickles of earlier versions lack this attribute.
    _regressors: Sequence[Array] = ()

    def __init__(
        self, members: Sequence[Refit], rows: Sequence[Array], regressors: Sequence[Array] = ()
    ) -> None:
        self._members = members
        self._rows = rows
        self._regressors = regressors
        self.n = len(rows[0])
        self.p = sum(member.p for member in members)
        self.width = sum(member.width * member.n for member in members) // self.n
        # A model with a longer sample needs random numbers for its further observations.
        longer = [member for member in members if member.n > self.n]
        self.spare = sum(member.spare for member in members) + sum(member.n for member in longer)
        self.single_precision = all(member.single_precision for member in members)
        self.simulates = all(member.simulates for member in members)
        self.signs_only = any(member.signs_only for member in members)
        self.slow = any(member.slow for member in members)
        ignored = "estimation was ignored for a model that cannot be re-estimated"
        self.description = "; ".join(dict.fromkeys(m.description or ignored for m in members))

    def peak_memory(self, wants: Wants) -> int:
        # The members are refitted one after another.
        scratch = max((each.width - each.kept(wants)) * each.n for each in self._members)
        return (scratch + sum(each.kept(wants) * each.n for each in self._members)) // self.n

    @property
    def working(self) -> int:
        return max(max(member.working for member in self._members), self.p)

    def in_any_order(self) -> Refit:
        members = [member.in_any_order() for member in self._members]
        return Joined(members, self._rows, self._regressors)

    def __call__(self, shuffle: Shuffle, wants: Wants) -> Sample:
        parts = []
        for number, (member, rows) in enumerate(zip(self._members, self._rows, strict=True)):
            keys = shuffle.keys
            if member.n > self.n:
                keys = shuffle.take(member.n).copy()
                keys[:, rows] = shuffle.keys
            spare = shuffle.take(member.spare)
            own = Shuffle(shuffle.scheme, keys, spare, rows[shuffle.movable], shuffle.dtype, number)
            parts.append((member(own, wants), rows))

        names = ("values", "variance_gradient", "scores", "normal_scores", "variances")
        sample = Sample(**{name: _joined_part(parts, name) for name in names})
        if "regressors" not in wants:
            return sample
        return _with_joined_regressors(sample, parts, self._regressors)


def _joined_part(parts: Sequence[tuple[Sample, Array]], name: str) -> Any:
    """Join one field of several samples on their common dates; None if any lacks the field."""
    each = [(getattr(part, name), rows) for part, rows in parts]
    if any(x is None for x, _ in each):
        return None
    if name in ("values", "normal_scores", "variances"):
        return transpose(np.concatenate([transpose(x)[..., rows] for x, rows in each], -2))
    return stack_gradients([x[..., rows, :] for x, rows in each])


def _with_joined_regressors(
    sample: Sample, parts: Sequence[tuple[Sample, Array]], fixed: Sequence[Array]
) -> Sample:
    blocks = []
    for number, (part, rows) in enumerate(parts):
        if part.derivatives is not None:
            blocks.append(part.derivatives[..., rows, :, :])
        elif part.basis is None:
            if not fixed:
                return sample
            blocks.append(fixed[number][rows].reshape(len(rows), 1, -1))
        elif part.values.shape[-1] == 1:
            blocks.append(part.basis[..., rows, None, :])
        else:
            # A system is never joined to others, so its equations still share their regressors.
            return replace(sample, basis=column_basis(part.basis[..., rows, :]))
    return replace(sample, derivatives=block_diagonal(blocks))


class Mapped(Refit):
    """Multiplies another bootstrap's residuals by a (k, p) matrix, or by one for each date."""

    def __init__(self, source: Refit, matrices: Array, shift: Array | float = 0.0) -> None:
        vars(self).update({name: getattr(source, name) for name in _SETTINGS})
        self._source = source
        self._matrices = matrices
        self._shift = shift
        self.p = matrices.shape[-2]
        self.signs_only = source.signs_only or matrices.ndim == 3

    def in_any_order(self) -> Refit:
        return Mapped(self._source.in_any_order(), self._matrices, self._shift)

    def __call__(self, shuffle: Shuffle, wants: Wants) -> Sample:
        sample = self._source(shuffle, wants)
        matrices = self._matrices.astype(sample.values.dtype)
        if matrices.ndim == 3:
            return Sample((matrices @ sample.values[..., None])[..., 0])
        own = np.abs(matrices).argmax(1)
        slopes = sample.derivatives
        normals = sample.normal_scores
        return Sample(
            transform(sample.values, matrices.T) + np.asarray(self._shift, matrices.dtype),
            basis=sample.basis,
            derivatives=None if slopes is None else matrices @ slopes,
            normal_scores=None if normals is None else normals[..., own],
            variances=None if sample.variances is None else sample.variances[..., own],
            **{
                name: part[..., own, :, :]
                for name in ("variance_gradient", "scores")
                if (part := getattr(sample, name)) is not None
            },
        )
