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
default_role = "py:obj"
add_module_names = False
maximum_signature_line_length = 200
# As a list like the parameters'. Napoleon's own forms link or split the names.
napoleon_custom_sections = [("Attributes", "params_style")]
html_theme_options = {"page_width": "1100px"}
