"""Record one episode as a GIF: python examples/make_gif.py [OUT] [--agent NAME] [--rounds N]"""

import argparse
from pathlib import Path

import gymnasium
import numpy as np
from PIL import Image

import nrmab_agents


def record(agent_name: str, rounds: int) -> list[Image.Image]:
    """A frame for the start and one for each round."""
    env = gymnasium.make("nrmab_envs:NRMAB-ScaleFree-v0", nodes=150, cascade_prob=0.08, render_mode="rgb_array_list")
    agent = nrmab_agents.make(agent_name)
    agent.fit(nrmab_agents.Task(env.get_wrapper_attr("instance")))
    state, _ = env.reset(seed=0)
    for _ in range(rounds):
        state, *_ = env.step(agent.act(state[None])[0])
    return [Image.fromarray(frame) for frame in np.asarray(env.render())]


def save(frames: list[Image.Image], path: Path) -> None:
    """One palette for all frames keeps the colours steady, and lets the file hold only what changes."""
    palette = frames[-1].quantize(64, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    path.parent.mkdir(parents=True, exist_ok=True)
    first.save(path, save_all=True, append_images=rest, duration=[700] * len(rest) + [2500], loop=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", nargs="?", type=Path, default=Path(__file__).parents[1] / "docs/images/episode.gif")
    parser.add_argument("--agent", default="planner")
    parser.add_argument("--rounds", type=int, default=20)
    arguments = parser.parse_args()
    save(record(arguments.agent, arguments.rounds), arguments.out)
    print(f"Wrote {arguments.out}")
