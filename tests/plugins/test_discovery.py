"""Plug-ins are found through their entry points, and a faulty one harms no other."""

import pytest

import nrmab_agents
from nrmab_agents.registry import registry
from nrmab_envs import InputError
from nrmab_envs.plugins import PluginWarning


def plugin(offers, hook="nrmab_register_agents", marker="@nrmab_agents.hookimpl"):
    return f"""
import nrmab_agents

class Mine(nrmab_agents.Agent):
    def __init__(self, level=0):
        self.level = level

    def act(self, states):
        return 0 * states

class Unfinished(nrmab_agents.Agent):
    pass

class Needy(Mine):
    def __init__(self, level):
        pass

{marker}
def {hook}():
    return {offers}
"""


@pytest.mark.filterwarnings("error")
def test_a_plugin_offers_classes_or_their_names(install):
    install("sound", plugin('{"mine": Mine, "later": "sound:Mine"}'))
    assert [nrmab_agents.make(name, level=3).level for name in ("mine", "later", "sound:Mine")] == [3, 3, 3]
    assert (registry().agents["mine"].distribution, registry().agents["mine"].version) == ("sound", "1.2")
    assert registry().agents["whittle"].distribution == "nrmab"


@pytest.mark.filterwarnings("error")
def test_a_plugin_may_offer_only_scenarios(install):
    install("worlds", plugin("None", hook="nrmab_register_scenarios"))
    assert registry().problems == []


FAULTS = {
    "missing dependency": ("import not_installed_anywhere", "ModuleNotFoundError: .*not_installed_anywhere"),
    "syntax error": ("def (", "SyntaxError"),
    "exits": ("raise SystemExit(3)", "SystemExit"),
    "misspelt hook": (plugin("{}", hook="nrmab_register_agent"), "unknown hook 'nrmab_register_agent'"),
    "unmarked hook": (plugin('{"x": Mine}', marker=""), "registers no agents"),
    "hook raises": (plugin("1 / 0"), "ZeroDivisionError"),
    "returns a list": (plugin("[Mine]"), "returns a dict"),
    "built-in name": (plugin('{"whittle": Mine}'), "nrmab has taken that name"),
    "unusable name": (plugin('{"a:b": Mine}'), "a name may hold only"),
    "not an agent": (plugin('{"x": dict}'), "not a subclass"),
}


@pytest.mark.parametrize(("source", "cause"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_reported_with_its_distribution_and_the_rest_still_work(install, source, cause):
    install("a-faulty", source)
    install("sound", plugin('{"mine": Mine}'))
    with pytest.warns(PluginWarning, match=f"a-faulty was left out: .*{cause}") as warned:
        assert type(nrmab_agents.make("mine")).__module__ == "sound"
        assert type(nrmab_agents.make("whittle")).__name__ == "Whittle"
    assert len(warned) == 1


def test_of_two_claims_to_a_name_the_first_distribution_wins(install):
    install("second", plugin('{"mine": Mine, "other": Mine}'))
    install("first", plugin('{"mine": Mine}'))
    with pytest.warns(PluginWarning, match="'mine' of plug-in second was left out: first has taken"):
        assert [type(nrmab_agents.make(name)).__module__ for name in ("mine", "other")] == ["first", "second"]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_distribution_that_has_lost_its_metadata_still_loads(install):
    install("sound", plugin('{"mine": Mine}'))
    (install("nameless", plugin('{"other": Mine}')) / "METADATA").write_text("Metadata-Version: 2.1\n")
    assert {"mine", "other", "whittle"} <= registry().agents.keys()


def test_the_command_line_reports_a_fault_and_carries_on(install, nrmab):
    install("a-faulty", "import not_installed_anywhere")
    finished = nrmab("check", "none")
    assert finished.code == 0 and "Warning: Plug-in a-faulty was left out" in finished.err


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("mime", {}, "Did you mean 'mine'"),
        ("mine", {"levl": 1}, "Did you mean 'level'"),
        ("lost", {}, "'lost' of plug-in sound cannot be imported"),
        ("sound:Absent", {}, "cannot be imported"),
        ("sound:nrmab_register_agents", {}, "must be a subclass"),
        ("sound:Unfinished", {}, "must define act"),
        ("sound:Needy", {}, "missing a required argument: 'level'"),
    ],
)
def test_an_agent_that_cannot_be_made_gets_a_plain_error(install, name, options, message):
    install("sound", plugin('{"mine": Mine, "lost": "sound.gone:Mine"}'))
    with pytest.raises(InputError, match=message):
        nrmab_agents.make(name, **options)
