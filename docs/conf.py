"""Sphinx configuration."""

from importlib.metadata import version as installed

project = "spreg_mrfmfm"
author = "spreg_mrfmfm developers"
copyright = author  # noqa: A001
release = installed(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_use_ivar = True
html_theme_options = {"page_width": "1100px"}
