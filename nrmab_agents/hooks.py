"""The marker for a plug-in's hooks. `nrmab_envs.plugins` calls them, and neither takes arguments.

- `nrmab_register_agents` returns agents by name. Each is an `Agent` subclass, or "module:Class" to put off its import
  until it is used.
- `nrmab_register_scenarios` calls `nrmab_envs.register_scenario` for each scenario.
"""

import pluggy

from nrmab_envs import plugins

hookimpl = pluggy.HookimplMarker(plugins.GROUP)
