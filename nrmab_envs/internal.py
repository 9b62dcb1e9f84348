"""All that `nrmab_agents` takes from this package, beyond the public names and `checks`. None of it is public."""

from typing import TYPE_CHECKING

from nrmab_envs.lazy import lazy_names

if TYPE_CHECKING:
    from nrmab_envs import instance_file, plugins
    from nrmab_envs.atomic import write_atomically
    from nrmab_envs.beliefs import BeliefFilter
    from nrmab_envs.build import resolve
    from nrmab_envs.builtin import DEFAULT_RECIPE
    from nrmab_envs.errors import in_words, unknown
    from nrmab_envs.gym.actions import top_k
    from nrmab_envs.gym.spaces import spaces_for
    from nrmab_envs.instance import fingerprint, group_codes
    from nrmab_envs.migrations import Migrations
    from nrmab_envs.networks.network import Network
    from nrmab_envs.reading import (
        Details,
        Log,
        People,
        Reading,
        ReadOptions,
        RecordOptions,
        read_graph,
        read_log,
        read_people,
    )
    from nrmab_envs.reading.doubts import warn
    from nrmab_envs.reading.formatting import counted, listed, size
    from nrmab_envs.reading.ids import match
    from nrmab_envs.reading.options import option
    from nrmab_envs.rendering import can_draw, draw_network, font_families
    from nrmab_envs.rules import NO_RULES
    from nrmab_envs.scenarios import DEFAULT_ID, HORIZON, SCENARIOS, Scenario
    from nrmab_envs.simulation.coins import uniform, word
    from nrmab_envs.simulation.components import Components, affordable_samples, sample_components
    from nrmab_envs.simulation.episodes import Episodes
    from nrmab_envs.simulation.jit import inlined, jit, jit_no_refcount
    from nrmab_envs.simulation.simd import prefetch
    from nrmab_envs.simulation.simulator import Simulator
    from nrmab_envs.simulation.threads import run_together

__getattr__, __dir__ = lazy_names(__name__)
