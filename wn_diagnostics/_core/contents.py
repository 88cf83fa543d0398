"""The fields of `Residuals`, in a base class so that the modules it imports can refer to them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._numerics.linalg import Array
from .memo import HasCache
from .model_info import NO_MODEL, ModelInfo


@dataclass(frozen=True, eq=False)
class Contents(HasCache):
    values: Array
    names: Sequence[str] = ()
    index: Any = None
    model_df: int = 0
    regressors: Array | None = None
    refit: Callable[[Array], Array | None] | None = None
    notes: Sequence[str] = ()
    model: ModelInfo = NO_MODEL
    # dataclasses.replace copies this field, so a modified copy knows its original.
    _origin: "Contents | None" = field(default=None, repr=False, kw_only=True)
