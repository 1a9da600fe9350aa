"""Sphinx settings. Build the manual with `sphinx-build -W docs docs/_build`."""

import importlib.metadata

project = "covdisc-like"
release = importlib.metadata.version(project)
html_title = f"{project} {release}"
html_show_copyright = False

extensions = [
    "myst_parser",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # copies MathJax into the site, which then needs no network
]
exclude_patterns = ["_build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes_action = "De"  # straight quotes, since values in them are copied into code

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
