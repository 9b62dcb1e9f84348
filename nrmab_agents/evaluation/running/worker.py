"""The process that runs agents' code. It takes jobs on standard input, and answers each with a line of JSON."""

import os
import pickle
import select
import signal

from nrmab_agents.agent import Task
from nrmab_envs import Instance


def main() -> None:
    """Serve jobs until the parent goes."""
    _die_with_parent()
    jobs, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w")
    # Agents may print and prompt as they like, without touching the conversation with the parent.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    _warm_up()
    print("ready", file=answers, flush=True)
    while jobs.peek(1):
        outcome = pickle.load(jobs).run()
        print(outcome.to_json(), file=answers, flush=True)


def _die_with_parent() -> None:
    """Fork a guard that kills this process group once the parent's end of the pipe closes, even by `kill -9`.

    A thread would not do, because an agent that hangs in compiled code can hold the GIL for ever.
    """
    if hasattr(os, "fork") and os.fork() == 0:
        hang_up = select.poll()
        hang_up.register(0, select.POLLHUP)
        hang_up.poll()
        os.killpg(0, signal.SIGKILL)


def _warm_up() -> None:
    """Load the compiled code now, so that it counts towards no agent's time."""
    from nrmab_agents.evaluation.running.scoring import score
    from nrmab_agents.planners.lookahead import Lookahead

    score(Lookahead(), Task(Instance([(0, 1), (1, 2)], 0.5, [[[0, 1], [0, 1]]] * 3, [1, 1, 1], 1), horizon=1), 2)


if __name__ == "__main__":
    main()
