"""plan.html: one printable file that runs no script and fetches nothing."""

from collections.abc import Mapping
from datetime import date
from functools import cache

from nrmab_agents.analysis import sentences
from nrmab_agents.analysis.doubts import MEANINGS
from nrmab_agents.analysis.lists import OWN_COLUMNS
from nrmab_agents.analysis.planning import Plan
from nrmab_agents.plotting.pages import data_url, template

_template = cache(template)


def plan_html(plan: Plan, pictures: Mapping[str, bytes]) -> str:
    """The whole page. `pictures` are the PNG files by name."""
    return _template(__package__, "plan.html").render(
        plan=plan,
        say=sentences,
        stamp=plan.forecast.stamp,
        meaning=MEANINGS.get(plan.forecast.stamp),
        extras=[name for name in plan.ranking if name not in OWN_COLUMNS],
        pictures={name: data_url(content) for name, content in pictures.items()},
        made=date.today().isoformat(),
    )
