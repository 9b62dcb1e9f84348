"""Sphinx's settings."""

import re

from pygments.lexers import TextLexer
from sphinx.application import Sphinx
from sphinx.highlighting import lexers

from nrmab_envs import __version__

project = "NRMAB"
author = copyright = "The NRMAB contributors"
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"NRMAB {__version__}"
html_static_path, html_css_files = ["static"], ["manual.css"]

myst_enable_extensions = ["attrs_block"]  # The gallery's list has a class.
myst_heading_anchors = 4
smartquotes = False  # Or a flag such as --people would get a dash.
default_role = "code"  # Docstrings mark code as Markdown does.
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # Docstrings give arrays' shapes, which say more than their types.
napoleon_attr_annotations = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

lexers["csv"] = TextLexer()


def without_private_arguments(
    app: Sphinx, kind: str, name: str, documented: object, options: object, signature: str | None, returns: str | None
) -> tuple[str | None, str | None]:
    """Drop the arguments whose names begin with an underscore from a signature."""
    return signature and re.sub(r", _\w+=\w+", "", signature), returns


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", without_private_arguments)
