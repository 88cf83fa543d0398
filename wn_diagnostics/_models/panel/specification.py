"""Describes and respecifies one fit of a panel, leaving the others as they are."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

from ..._core import changes
from ..._core.changes import Change
from ..._core.specification import Regressor, Specification, stated_facts
from ..shared.rebuild import OwnSpecification, changed_model, fit_of, lost_part, option_against
from ..shared.script import RESULT, imports_of, literal

# The attributes of a specification that have one value for each observation.
PER_OBSERVATION = ("row_weights", "count_means", "log_densities")
# The changes that refer to positions in the sample.
DATED = (
    changes.Dummies,
    changes.SlopeBreak,
    changes.DropEarlier,
    changes.WeightAfter,
    changes.WeightBySeason,
)


class Member(OwnSpecification):
    """The specification of one fit of a panel, ``fit[key]``.

    `own` is that fit's specification when taken alone. `later_rows` is the number of its
    observations that come after the sample which all the fits share.
    """

    def __init__(self, own: Specification, key: Hashable, later_rows: int) -> None:
        super().__init__(**stated_facts(own))
        self.own = own
        self.key = key
        self.later_rows = later_rows
        self.trailing_rows += later_rows
        for name in PER_OBSERVATION:
            if (values := getattr(own, name)) is not None:
                setattr(self, name, values[: len(values) - later_rows])

    def regressors(self) -> list[Regressor]:
        return [
            Regressor(x, values[: len(values) - self.later_rows])
            for x, values in self.own.regressors()
        ]

    @cached_property
    def lost_part(self) -> str | None:
        return lost_part(self.own)

    def option_against(self, change: Change) -> str | None:
        return option_against(self.own, change)

    def changed(self, change: Change) -> Specification | None:
        if not isinstance(self.key, str | int):
            return None
        # A change dates its events by counting back from the end of the common sample. If this
        # fit's sample ends later, those positions would point to the wrong dates.
        if isinstance(change, DATED) and self.later_rows:
            return None
        own = changed_model(self.own, change)
        return None if own is None else Member(own, self.key, self.later_rows)

    def code(self) -> str:
        return code_of_members([self])

    def fit(self) -> Any:
        """Fit this series alone. `placed` puts the result back into the panel."""
        return fit_of(self.own)

    def placed(self, results: Any, fits: Any) -> Any:
        copied: Any = list(fits) if isinstance(fits, list | tuple) else dict(fits)
        copied[self.key] = results
        return copied

    def words_for(self, change: Change) -> str:
        return self.own.words_for(change)

    def arguments(self) -> dict[str, str]:
        return self.own.arguments()


def code_of_members(members: Sequence[Member]) -> str:
    """Return the code that changes these fits and keeps the others. Equal changes share a loop."""
    keys: dict[str, list[Hashable]] = {}
    for member in members:
        keys.setdefault(member.own.code(), []).append(member.key)
    imports = imports_of(keys)
    lines = [*imports, ""] if imports else []
    lines += [
        "fits = fit",
        "members = list(fits) if isinstance(fits, list | tuple) else dict(fits)",
    ]
    for code, own in keys.items():
        body = [line for line in code.split("\n") if line and line not in imports]
        body = ["fit = fits[key]", *body, f"members[key] = {RESULT}"]
        lines += [f"for key in {literal(own)}:", *(f"    {line}" for line in body)]
    return "\n".join([*lines, "fit = fits", f"{RESULT} = members"])


def joint_facts(members: Sequence[Specification | None]) -> Specification:
    """Return the panel's specification, which has a property if any one of its fits has it."""
    known = [each for each in members if each is not None]
    return Specification(
        is_discrete=any(each.is_discrete for each in known),
        variance_moves=any(each.variance_moves for each in known),
    )
