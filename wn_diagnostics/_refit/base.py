"""How one resampled data set is made: shuffle the errors, rebuild, re-estimate."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._numerics.linalg import Array, Sample, centre, transpose


class Shuffle:
    """Random signs or orders for a batch of draws, made from rows of uniform numbers."""

    def __init__(self, scheme: str, keys: Array, spare: Array, movable: Array, dtype: Any) -> None:
        self.scheme, self.keys, self.movable, self.dtype = scheme, keys, movable, dtype
        self._spare = spare

    def __call__(self, errors: Array) -> Array:
        """Shuffle the rows of (n, p) or (draws, n, p) errors into a new stack."""
        errors = transpose(errors.astype(self.dtype, copy=False))
        if self.scheme == "wild":
            return transpose(errors * self._signs(self.keys)[:, None, :])
        order = np.tile(np.arange(self.keys.shape[1]), (len(self.keys), 1))
        order[:, self.movable] = self.movable[np.argsort(self.keys[:, self.movable])]
        if errors.ndim == 2:
            return errors[:, order].transpose(1, 2, 0)
        return transpose(np.take_along_axis(errors, order[:, None, :], -1))

    def take(self, count: int) -> Array:
        taken, self._spare = self._spare[:, :count], self._spare[:, count:]
        return taken

    def noise(self, *shape: int) -> Array:
        """Independent signs for each draw, beyond those of the rows."""
        return self._signs(self.take(int(np.prod(shape)))).reshape(len(self.keys), *shape)

    def _signs(self, uniforms: Array) -> Array:
        return 2 * (uniforms < 0.5).astype(self.dtype) - 1


class Refit:
    """Turns a Shuffle into a stack of residuals. This base estimates nothing."""

    description = ""
    spare = 0
    """Uniform numbers used per draw, beyond one per row."""
    single_precision = True
    slow = False
    """Whether draws are estimated one at a time."""

    def __init__(self, values: Array) -> None:
        self.errors = np.nan_to_num(values)
        self.n, self.p = values.shape
        self.width = self.p
        """Columns of n numbers that a draw holds, for sizing batches."""

    def __call__(self, shuffle: Shuffle, regressors: bool) -> Sample:
        """Failed draws are NaN. With `regressors`, add those that change from draw to draw."""
        return Sample(shuffle(self.errors))


class Unfitted(Refit):
    """Plain data, or residuals whose model cannot be re-estimated."""

    def __init__(self, values: Array, scheme: str) -> None:
        # Signs flip about the median, which finds the centre whatever the tails.
        super().__init__(values - np.nanmedian(values, 0) if scheme == "wild" else values)
        self.errors = np.asfortranarray(self.errors)


class PerDraw(Refit):
    """A refit that another package supplied, called once per draw."""

    description = "the model was re-estimated in each draw"
    single_precision = False
    slow = True

    def __init__(self, values: Array, refit: Callable[[Array], Array | None]) -> None:
        super().__init__(values)
        self._refit = refit

    def __call__(self, shuffle: Shuffle, regressors: bool) -> Sample:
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
    """Models that are refitted on their own samples and tested on the rows they share."""

    def __init__(self, members: Sequence[Refit], rows: Sequence[Array]) -> None:
        self._members, self._rows = members, rows
        self.n, self.p = len(rows[0]), sum(member.p for member in members)
        self.width = sum(member.width * member.n for member in members) // self.n
        self.spare = sum(member.spare + member.n * (member.n > self.n) for member in members)
        self.single_precision = all(member.single_precision for member in members)
        self.slow = any(member.slow for member in members)
        ignored = "estimation was ignored for a model that cannot be refitted"
        self.description = "; ".join(dict.fromkeys(m.description or ignored for m in members))

    def __call__(self, shuffle: Shuffle, regressors: bool) -> Sample:
        parts = []
        for member, rows in zip(self._members, self._rows, strict=True):
            keys = shuffle.keys
            if member.n > self.n:
                keys = shuffle.take(member.n).copy()
                keys[:, rows] = shuffle.keys
            spare = shuffle.take(member.spare)
            own = Shuffle(shuffle.scheme, keys, spare, rows[shuffle.movable], shuffle.dtype)
            parts.append((member(own, regressors), rows))
        values = transpose(
            np.concatenate([transpose(part.values)[..., rows] for part, rows in parts], -2)
        )
        blocks, gradients = [], []
        for part, rows in parts:
            if part.derivatives is not None:
                blocks.append(part.derivatives[..., rows, :, :])
            elif part.basis is not None:
                blocks.append(part.basis[..., rows, None, :])
            if part.variance_gradient is not None:
                gradients.append(part.variance_gradient[..., rows, :])
        derivatives = block_diagonal(blocks) if regressors and len(blocks) == len(parts) else None
        gradient = stack_gradients(gradients) if len(gradients) == len(parts) else None
        return Sample(values, derivatives=derivatives, variance_gradient=gradient)
