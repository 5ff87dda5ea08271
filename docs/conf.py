"""How Sphinx builds the manual.

The sources' root is the repository's, so that the pages and the notebooks link to each other by the
same relative paths as on a Git host.
"""

import sys
from pathlib import Path

import tsbhb_pymc

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE / "_site"))

project = "tsbhb-pymc"
release = tsbhb_pymc.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",  # numpydoc's own would replace the text of some attributes
    "public_names",
]

root_doc = "docs/index"
include_patterns = ["docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]  # spares a walk through the virtual environment

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
highlight_language = "none"
smartquotes_action = "D"  # dashes only, so that quoted values can be pasted
nb_execution_mode = "off"
nb_merge_streams = True

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types, by their public names
autodoc_member_order = "groupwise"
autosummary_generate = False
napoleon_google_docstring = False
napoleon_use_param = False  # which would repeat a shared description for each of its parameters
napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style"), ("Warns", "returns_style")]
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_extra_path = ["_site/index.html"]
html_copy_source = False
html_show_copyright = False
html_sidebars = {root_doc: []}
html_context = {"default_mode": "auto"}
html_theme_options = {
    "navbar_align": "left",
    "secondary_sidebar_items": ["page-toc"],
    "show_toc_level": 2,
    "footer_start": [],
    "footer_end": [],
}
