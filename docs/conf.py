import sys
from pathlib import Path

from numpydoc.xref import DEFAULT_LINKS

import xmgk

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "xmgk"
release = xmgk.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_copybutton",
    "offline",
    "option_table",
    "outputs",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "py:obj"
autodoc_typehints = "none"
python_maximum_signature_line_length = 88
toc_object_entries = False
myst_heading_anchors = 3
myst_enable_extensions = ["deflist", "dollarmath"]

numpydoc_show_class_members = False
numpydoc_xref_param_type = True
numpydoc_xref_ignore = "all"
numpydoc_xref_aliases = {
    **{name: f"xarray.{name}" for name in ("Coordinates", "DataArray", "Dataset")},
    **{name: f"xmgk.{name}" for name in xmgk.__all__ if name[0].isupper()},
    **{name: name for name in DEFAULT_LINKS},  # which would point into other manuals
}

html_theme = "furo"
html_title = f"xmgk {release}"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
copybutton_selector = "div:not(.output) > div.highlight > pre"
copybutton_exclude = ".gp, .go"  # a docstring's prompts and answers
