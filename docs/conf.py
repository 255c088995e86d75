"""Builds the manual as a site: make docs.

The source folder is the project's root, so that a relative link leads to the same page or notebook
in a clone and on the site.
"""

import logging
import os
import sys
from pathlib import Path

from jupyter_client import KernelManager

from rastersar import __version__

sys.path.insert(0, str(Path(__file__).with_name("extensions")))
# The notebooks run in this Python, whatever kernels the user has installed.
os.environ["JUPYTER_PATH"] = f"{sys.prefix}/share/jupyter"
os.environ.pop("MPLBACKEND", None)
# Otherwise each kernel warns of its plain connection, and announces its start.
KernelManager.transport_encryption = "auto"
logging.getLogger("traitlets").setLevel(logging.WARNING)

project = "rastersar"
release = __version__
copyright = "the rastersar developers"

root_doc = "docs/index"
include_patterns = ["docs/**.md", "data/README.md", "notebooks/*.ipynb", "notebooks/README.md"]
exclude_patterns = [".*", "build", "out", "notebooks/out"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "command_reference",
    "links",
    "notebook_warnings",
    "pictures",
]

myst_heading_anchors = 3
myst_enable_extensions = ["deflist"]
smartquotes = False  # They would turn the two hyphens of a flag into a dash.
highlight_language = "none"

nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 900
nb_merge_streams = True

default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

copybutton_selector = "div:not(.highlight-text, .highlight-output, .output) > div.highlight > pre"
copybutton_exclude = ".gp, .go"  # The prompts and the output of a docstring's example.

html_theme = "furo"
html_title = "rastersar"
html_static_path = ["theme/static"]
html_extra_path = ["theme/index.html"]
html_css_files = ["manual.css"]
html_copy_source = False
html_use_index = False
html_domain_indices = False
