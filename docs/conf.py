"""Sphinx settings. The pages of the API reference are generated from the lists in api.md."""

import re

from numpydoc.xref import DEFAULT_LINKS

import wn_diagnostics as wn
from wn_diagnostics._utility.citations import CITATIONS

project = "wn_diagnostics"
copyright = "The wn_diagnostics developers"
release = wn.__version__
extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    # It copies MathJax into the site, so that formulas display without a network.
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "sphinx_design",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# Curly quotation marks would break a value such as "hosking" that is copied from a docstring.
smartquotes = False
# The notebooks are shown with their stored outputs, which run_examples.py checks.
nb_execution_mode = "off"
# myst-nb writes the notebooks' pictures to jupyter_execute, beside the output folder.
exclude_patterns = ["_build", "_templates", "jupyter_execute", "**/.ipynb_checkpoints"]
templates_path = ["_templates"]

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["custom.css"]
html_theme_options = {
    "navbar_align": "left",
    # Otherwise every page of the reference would hold the links to all the others.
    "collapse_navigation": True,
    "secondary_sidebar_items": ["page-toc"],
    "footer_start": ["copyright"],
    "footer_end": [],
}
html_context = {"default_mode": "auto"}
html_sidebars = {"index": []}
# Code gets a copy button and printed output does not. A docstring's prompts are not copied.
copybutton_selector = "div:not(.highlight-text, .output) > div.highlight > pre"
copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True

# A name in backticks becomes a link if it has a page.
default_role = "py:obj"
# The changes are defined in a private module, whose name users should not see.
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
# The package's own types become links under Parameters, Returns and Raises.
numpydoc_xref_param_type = True
numpydoc_xref_ignore = "all"
numpydoc_xref_aliases = {
    name: f"{module.__name__}.{name}"
    for module in (wn.simulation, wn.extend, wn)
    for name in module.__all__
    if name[0].isupper()
}
# numpydoc would also link words such as "bool" to other manuals, which needs a network.
numpydoc_xref_aliases |= {word: word for word in DEFAULT_LINKS}
toc_object_entries = False
autosummary_context = {
    "method_names": {name: method for method, name in wn.methods()["class"].items()}
}
# `Table` and `table` would share a file where file names ignore case.
autosummary_filename_map = {
    f"wn_diagnostics.{name}": f"wn_diagnostics.{name}-class"
    for name in wn.__all__
    if name != name.lower() and name.lower() in wn.__all__
}


def link_from_any_module(app, env, node, text):
    """Let a docstring name any public object without its module."""
    if node.get("refdomain") != "py":
        return None
    python = env.get_domain("py")
    for module in (wn, wn.extend, wn.simulation):
        target = f"{module.__name__}.{node['reftarget']}"
        if target in python.objects:
            return python.resolve_xref(env, node["refdoc"], app.builder, "obj", target, node, text)
    return None


def drop_stock_docstring(app, what, name, obj, options, lines):
    """Python gives each field of a named tuple a docstring that only numbers it."""
    if lines and lines[0].startswith("Alias for field number"):
        lines.clear()


def link_method_names(app, what, name, obj, options, lines):
    """On the page of test_whiteness, link each method's name to the page of its test."""
    if obj is not wn.test_whiteness:
        return
    for test_class, method in autosummary_context["method_names"].items():
        link = f':class:`"{method}" <wn_diagnostics.{test_class}>`'
        # Only the list at the top is changed, because the examples must remain code.
        for at in range(lines.index("Parameters")):
            lines[at] = lines[at].replace(f'"{method}"', link)


def hide_private_arguments(app, what, name, obj, options, signature, returns):
    """The fields of a result that start with an underscore are not for its users."""
    if signature is None:
        return None
    return re.sub(r", _\w+=[^,]*(?=,|\)$)", "", signature), returns


def name_default_tuples(app, what, name, obj, options, signature, returns):
    """Sphinx prints a named tuple as its bare values, which makes Plan's signature unreadable."""
    if obj is not wn.extend.Plan or signature is None:
        return None
    named = re.sub(
        r"needs=.*, calibrations=", "needs=Needs(), lags=Lags(), calibrations=", signature
    )
    return named, returns


def append_bibliography(app, docname, source):
    """The list of references comes from the table that the docstrings and the results use."""
    if docname == "bibliography":
        source[0] += "\n" + "".join(f"- {citation.full}\n" for citation in CITATIONS.values())


def setup(app):
    app.connect("source-read", append_bibliography)
    app.connect("autodoc-process-signature", name_default_tuples)
    app.connect("autodoc-process-signature", hide_private_arguments)
    app.connect("missing-reference", link_from_any_module)
    app.connect("autodoc-process-docstring", drop_stock_docstring)
    # This must run before numpydoc, which rewrites the section headings.
    app.connect("autodoc-process-docstring", link_method_names, priority=400)
