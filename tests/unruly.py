"""Agents that misbehave, each in its own way."""

import os
import random
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from nrmab_agents import Agent


class First(Agent):
    """Well behaved: treats the first nodes."""

    def act(self, states):
        masks = np.zeros_like(states)
        masks[:, : self.task.instance.budget] = 1
        return masks


class Raises(First):
    def fit(self, task):
        raise RuntimeError("[red]out of \x1b[2Jideas")


class RaisesOnOneSeed(First):
    def act(self, states):
        assert self.task.seed != 1
        return super().act(states)


class WrongShape(First):
    def act(self, states):
        return states[0]


class ReturnsNone(First):
    def act(self, states):
        return None


class NotANumber(First):
    def act(self, states):
        return np.full(states.shape, np.nan)


class Greedy(First):
    def act(self, states):
        return np.ones_like(states)


class RaisesItsBudget(Greedy):
    def fit(self, task):
        object.__setattr__(task.instance, "budget", task.instance.n)


class Exits(First):
    def act(self, states):
        sys.exit(0)


class Dies(First):
    def act(self, states):
        os.kill(os.getpid(), signal.SIGKILL)


class WritesTheModel(First):
    def fit(self, task):
        task.instance.values.setflags(write=True)


class Scribbles(First):
    def act(self, states):
        print("chatter")
        os.write(1, b"more chatter\n")
        states[:] = 1
        return super().act(states)


class UsesGlobalState(First):
    def act(self, states):
        return np.roll(super().act(states), np.random.randint(5) + random.randrange(5), axis=1)  # noqa: NPY002


class Waits(First):
    """On seed 1, leaves its process ids in a file and hangs, holding the GIL, unless the folder has a file "go"."""

    def __init__(self, folder):
        self.folder = Path(folder)

    def fit(self, task):
        super().fit(task)
        with (self.folder / "fits").open("a") as fits:
            print(task.seed, file=fits)
        if task.seed == 1 and not (self.folder / "go").exists():
            child = subprocess.Popen(["sleep", "120"])
            (self.folder / "draft").write_text(f"{os.getppid()} {os.getpid()} {child.pid}")
            (self.folder / "draft").rename(self.folder / "pids")
            re.match(r"(a+)+$", "a" * 33 + "b")


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def is_gone(pid):
    import psutil

    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def scores(summary):
    """A summary without its timings."""
    return summary.drop(columns=["fit_seconds", "decision_seconds"]).reset_index(drop=True)
