import zgollum

project = "zgollum"
author = "The zgollum developers"
copyright = f"2026, {author}"
release = zgollum.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "exclude-members": "model_config"}
autosummary_generate = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
