"""plan.html: one printable file that runs no script and fetches nothing."""

from collections.abc import Mapping
from datetime import date

from nrmab_agents.analysis import sentences
from nrmab_agents.analysis.doubts import DEFAULT_CASCADE, MADE_UP, UNPROVEN
from nrmab_agents.analysis.lists import OWN_COLUMNS
from nrmab_agents.analysis.planning import Plan
from nrmab_agents.plotting.pages import data_url, template

_MEANINGS = UNPROVEN | {
    MADE_UP: "This is an exercise. Its figures were not taken from these people, so do not treat anybody by it.",
    DEFAULT_CASCADE: "How far activity spreads between contacts was assumed, and not measured.",
}


def plan_html(plan: Plan, pictures: Mapping[str, bytes]) -> str:
    """The whole page. `pictures` are the PNG files by name."""
    return template(__package__, "plan.html").render(
        plan=plan,
        say=sentences,
        stamp=plan.forecast.stamp,
        meaning=_MEANINGS.get(plan.forecast.stamp),
        extras=[name for name in plan.ranking if name not in OWN_COLUMNS],
        pictures={name: data_url(content) for name, content in pictures.items()},
        made=date.today().isoformat(),
    )
