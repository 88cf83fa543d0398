"""Adds the method ``test_whiteness`` to the results classes of other packages."""

import inspect
import re
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

from .._core import Residuals
from .._models import ADAPTERS, WRAPPERS
from .._utility.exceptions import UnknownOptionError, UnsupportedInputError
from .._utility.keywords import did_you_mean
from . import whiteness

_NAME = "test_whiteness"
_ABSENT = object()
_originals: dict[type, Any] = {}
# pickle finds a function by its qualified name, so each generated method is stored here.
_generated = SimpleNamespace()

_NATIVE_DOC = """Test whether the residuals are white noise.

Without `method`, this is the model's own test, with its own arguments and defaults. With `method`,
it is a test of wn_diagnostics, and `nlags` defaults to that test's choice.

**With method**

{ours}

**Without method**

{native}
"""


def _signature(native: Callable[..., Any] | None) -> inspect.Signature:
    """Return the method's signature: the class's own parameters, if any, and then ours."""
    function = inspect.signature(whiteness.test_whiteness)
    data, *rest = function.parameters.values()
    # Only help() sees this signature, and the long lists of names would make it unreadable there.
    ours = {each.name: each.replace(annotation=each.empty) for each in rest}
    method = ours["method"].replace(kind=data.KEYWORD_ONLY)
    if native is None:
        leading = [inspect.Parameter("self", data.kind)]
        leading += [ours[name].replace(kind=data.kind) for name in ("nlags", "signif")]
    else:
        own = inspect.signature(native).parameters.values()
        leading = [each for each in own if each.kind != each.VAR_KEYWORD]
        method = method.replace(default=None)
        ours["nlags"] = ours["nlags"].replace(kind=data.KEYWORD_ONLY)
    ours["method"] = method
    taken = {each.name for each in leading}
    return inspect.Signature(
        [*leading, *(each for each in ours.values() if each.name not in taken)]
    )


def _docstring(native: Callable[..., Any] | None) -> str:
    """Return the docstring of the function, without the parameter `data` and the example."""
    text = inspect.getdoc(whiteness.test_whiteness) or ""
    text = text.partition("\n\n")[2].partition("\n\nSee Also")[0]
    text = re.sub(r"^data : .*\n(    .*\n)*", "", text, flags=re.MULTILINE)
    text = text.replace("`data`", "the fit").replace("`methods`", "``wn.methods()``")
    if native is None:
        return f"Test whether the residuals are white noise.\n\n{text}\n"
    text = text.replace('method : str, default "adaptive"', "method : str")
    text = text.replace('"adaptive", the default,', '"adaptive"')
    return _NATIVE_DOC.format(ours=text, native=inspect.getdoc(native) or "")


def _check_native_call(native: Callable[..., Any], args: tuple, keywords: dict[str, Any]) -> None:
    """Raise a TypeError that explains `method` if the class's own test cannot take the call."""
    signature = inspect.signature(native)
    try:
        signature.bind(*args, **keywords)
    except TypeError as error:
        known = list(_signature(native).parameters)
        hint = "".join(did_you_mean(keyword, known) for keyword in keywords if keyword not in known)
        raise UnknownOptionError(
            f"Without method=..., this is the model's own test_whiteness ({error}).{hint} "
            'Pass method="adaptive", or another method, to use wn_diagnostics.'
        ) from None


@cache
def _method(native: Callable[..., Any] | None) -> Callable[..., Any]:
    """Build the ``test_whiteness`` method to attach to a results class.

    `native` is the class's existing method of that name, or None if it has none.
    """

    def test_whiteness(self: Any, *args: Any, method: str | None = None, **options: Any) -> Any:
        if args and isinstance(args[0], str) and method is None:
            method = args[0]
            args = args[1:]
        if method is None and native is not None:
            _check_native_call(native, (self, *args), options)
            return native(self, *args, **options)
        # Positional arguments mean what they do in statsmodels.
        named = dict(zip(("nlags", "signif"), args, strict=False))
        if len(args) > len(named):
            raise TypeError("Only nlags and signif can be positional; name the other arguments.")
        return whiteness.test_whiteness(
            self, "adaptive" if method is None else method, **named, **options
        )

    key = _NAME
    if native is not None:
        key = re.sub(r"\W", "_", f"{native.__module__}.{getattr(native, '__qualname__', _NAME)}")
    setattr(_generated, key, test_whiteness)
    test_whiteness.__qualname__ = f"_generated.{key}"
    test_whiteness.__doc__ = _docstring(native)
    vars(test_whiteness).update(__signature__=_signature(native), _native=native)
    return test_whiteness


def _attach(cls: type) -> None:
    if cls not in _originals:
        inherited = getattr(cls, _NAME, None)
        original = cls.__dict__.get(_NAME, _ABSENT)
        setattr(cls, _NAME, _method(getattr(inherited, "_native", inherited)))
        _originals[cls] = original


def install() -> None:
    """Give every supported results class a ``test_whiteness(method=...)`` method.

    Importing the package does this. VAR and VECM results keep statsmodels' own test for
    calls without `method`.

    See Also
    --------
    uninstall : Undoes it.

    Examples
    --------
    >>> fit = sm.tsa.AutoReg(np.random.default_rng(0).standard_normal(200), 2).fit()
    >>> wn.install()
    >>> fit.test_whiteness(method="ljung_box", nlags=10).df
    8
    """
    for cls in (*ADAPTERS, *WRAPPERS):
        _attach(cls)


def uninstall() -> None:
    """Restore the results classes exactly. The function and the test classes still work.

    See Also
    --------
    install : Adds the method again.

    Examples
    --------
    >>> fit = sm.tsa.AutoReg(np.random.default_rng(0).standard_normal(200), 2).fit()
    >>> wn.uninstall()
    >>> hasattr(fit, "test_whiteness")
    False
    >>> wn.install()
    """
    while _originals:
        cls, original = _originals.popitem()
        if original is _ABSENT:
            delattr(cls, _NAME)
        else:
            setattr(cls, _NAME, original)


def register_model(results_class: type, adapter: Callable[[Any], Residuals]) -> None:
    """Register a results class of another package, with the function that reads its residuals.

    The class and its subclasses become valid input everywhere, and gain the
    ``test_whiteness`` method.

    Parameters
    ----------
    results_class : type
    adapter : callable
        Takes an instance and returns its `Residuals`.

    See Also
    --------
    register_test : Adds a test.
    Residuals : What the adapter returns.

    Examples
    --------
    >>> class MeanFit:
    ...     def __init__(self, y):
    ...         self.errors = y - y.mean(axis=0)
    >>> wn.register_model(MeanFit, lambda fit: wn.Residuals(fit.errors))
    >>> y = np.random.default_rng(0).standard_normal((200, 3))
    >>> MeanFit(y).test_whiteness(method="hosking", nlags=4).df
    36
    """
    if not isinstance(results_class, type) or not callable(adapter):
        raise UnsupportedInputError("register_model takes a class and a function of its instances.")
    if _originals:
        _attach(results_class)
    ADAPTERS[results_class] = adapter
