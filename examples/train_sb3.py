"""Stock Stable-Baselines3 on a plain `gymnasium.make`: python examples/train_sb3.py [steps]"""

import sys

import gymnasium
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000

# PPO gives every node a score, and the top k are treated. MaskablePPO picks the k nodes one at a time.
for algorithm, actions in [(PPO, "scores"), (MaskablePPO, "sequential")]:
    env = Monitor(gymnasium.make("nrmab_envs:NRMAB-Tiny-v0", actions=actions, ties="lottery"))
    model = algorithm("MlpPolicy", env, gamma=0.8, n_steps=min(steps, 1024), seed=0).learn(steps)
    total, _ = evaluate_policy(model, env, n_eval_episodes=20, use_masking=algorithm is MaskablePPO)
    print(f"{algorithm.__name__}: {total / 30:.2f} reward per round")
