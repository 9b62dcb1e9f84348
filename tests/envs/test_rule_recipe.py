"""The recipe for a new rule in docs/architecture.md, applied to a copy of the source."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]

TRIAL = """
import warnings
import gymnasium, numpy as np, pytest
import nrmab_agents, nrmab_envs

warnings.simplefilter("ignore")
ID, TWO = "NRMAB-Tiny-v0", np.int8([1, 1] + [0] * 8)

for actions, action in (("mask", TWO), ("scores", np.arange(10.0))):
    env, envs = gymnasium.make(ID, warm_up=2, actions=actions), gymnasium.make_vec(ID, 1, warm_up=2, actions=actions)
    for _ in range(2):
        assert not env.reset()[1]["action_mask"].any() and not envs.reset()[1]["action_mask"].any()
        assert [env.step(action)[4]["treated"].sum() for _ in range(4)] == [0, 0, 2, 2]
        assert [envs.step(action[None])[4]["treated"].sum() for _ in range(4)] == [0, 0, 2, 2]

env = gymnasium.make(ID, warm_up=1, actions="sequential")
env.reset()
assert [env.step(node)[4]["treated"].sum() for node in range(4)] == [0, 0, 0, 2]

env = gymnasium.make(ID, warm_up=1, over_budget="raise")
env.reset()
assert not env.action_space.sample().any()
with pytest.raises(nrmab_envs.InputError, match="warm_up=1"):
    env.step(TWO)

zoo = nrmab_envs.parallel_env(ID, warm_up=1)
zoo.reset()
assert [sum(i["treated"] for i in zoo.step(dict.fromkeys(zoo.agents, 1))[4].values()) for _ in range(2)] == [0, 2]


class Cheat(nrmab_agents.Agent):
    handles = {"warm_up"}

    def act(self, states):
        return np.tile(TWO, (len(states), 1))


rows = nrmab_agents.evaluate(f"{ID}:warm_up=30", ["none", "random", "planner", Cheat], 1, 2, workers=1).summary()
assert rows["status"].tolist() == ["ok", "ok", "skipped", "failed"], rows
assert rows["reward_per_step"][0] == rows["reward_per_step"][1]
nrmab_agents.check_agent("random")
"""


def test_the_warm_up_rule_is_enforced_everywhere(tmp_path):
    for package in ("nrmab_envs", "nrmab_agents"):
        shutil.copytree(ROOT / package, tmp_path / package)
    (recipe,) = re.findall(r"```diff\n(.*?)```", (ROOT / "docs" / "architecture.md").read_text("utf-8"), re.DOTALL)
    for name, line, added in re.findall(r"--- (.*)\n (.*\n)\+(.*\n)", recipe):
        source = (tmp_path / name).read_text("utf-8")
        assert source.count(line) == 1
        (tmp_path / name).write_text(source.replace(line, line + added), "utf-8")
    done = subprocess.run([sys.executable, "-c", TRIAL], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
