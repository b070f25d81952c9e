"""How Sphinx builds the site. `make docs` runs it, and `tools/site` writes the generated pages."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from molrec_dist import __version__

project = html_title = "molrec-dist"
release = __version__

extensions = [
    "myst_nb",
    "sphinx_copybutton",
    # It carries MathJax and its fonts, so equations need no network.
    "sphinx-mathjax-offline",
    "tools.site",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
# Prices and shell variables are not equations.
myst_dmath_allow_digits = myst_dmath_allow_space = False
# Flags begin with two hyphens, which must not become a dash.
smartquotes = False

# `tools/site/tutorials.py` has run them already.
nb_execution_mode = "off"
nb_merge_streams = True
nb_render_image_options = {"alt": "The plot that the code above draws"}

default_role = "code"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = html_show_sphinx = html_copy_source = False
# The search finds every name and flag.
html_use_index = html_domain_indices = False
copybutton_exclude = ".linenos, .gp, .go"
copybutton_selector = "div:not(.output) > div.highlight > pre"
