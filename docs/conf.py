"""Sphinx's settings. `make docs` builds the manual and the reference, with no network."""

import rpjax

project, release = "rpjax", rpjax.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
html_theme, html_title, html_show_copyright = "furo", "rpjax", False
default_role = "code"
myst_heading_anchors = 3
toc_object_entries_show_parents = "hide"

# The docstrings give the types in words.
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator,tuple,int"}
numpydoc_show_class_members = False


def _is_described_elsewhere(app, what, name, member, skip, options):
    """Fields and fitted attributes are in their class's text, and routing in scikit-learn's."""
    is_field = type(member).__name__ == "_tuplegetter" or name.endswith("_")
    return True if is_field or name.endswith(("_request", "_routing")) else None


def setup(app):
    app.connect("autodoc-skip-member", _is_described_elsewhere)
