"""What the HTML pages share. Users' text stays text in them, and pictures are embedded."""

import base64

import jinja2
import pandas as pd
from markupsafe import Markup

from nrmab_agents.text import printable


def template(package: str, name: str) -> jinja2.Template:
    """A template in a package's folder `templates`, which may extend our page.html.

    It escapes every value, and spells out control characters.
    """
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(package), jinja2.PackageLoader(__package__)]),
        autoescape=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.tests["missing"] = pd.isna
    return environment.get_template(name)


def data_url(png: bytes) -> str:
    """A PNG file's content as the `src` of an image."""
    return "data:image/png;base64," + base64.b64encode(png).decode()
