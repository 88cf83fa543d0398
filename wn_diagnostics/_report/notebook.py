"""Prevents a notebook from showing a returned figure twice.

A notebook displays the value of a cell, and matplotlib's inline backend also draws every figure
that is still open when the cell ends. The figure is therefore closed when it is displayed as the
cell's value. If it is not displayed that way, it stays open and the backend draws it.
"""

from collections.abc import Callable
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, ParamSpec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Arguments = ParamSpec("Arguments")


def _close(figure: "Figure", **_: Any) -> None:
    import matplotlib.pyplot as plt

    plt.close(figure)


def drawn_once(plot: Callable[Arguments, "Figure"]) -> Callable[Arguments, "Figure"]:
    """Decorate a function that returns a figure. Other backends are not affected."""

    @wraps(plot)
    def decorated(*args: Arguments.args, **keywords: Arguments.kwargs) -> "Figure":
        import matplotlib

        figure = plot(*args, **keywords)
        if matplotlib.get_backend().endswith("inline"):
            # IPython calls this hook first. It returns None, so the usual image is displayed.
            vars(figure)["_repr_mimebundle_"] = partial(_close, figure)
        return figure

    return decorated
