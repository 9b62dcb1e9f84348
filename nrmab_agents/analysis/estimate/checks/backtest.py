"""The back-test: how well a model that was fitted to a log's earlier rounds predicts its last ones."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nrmab_agents.analysis.findings import Finding
from nrmab_agents.analysis.records.timeline import Moves
from nrmab_agents.inference import Summary
from nrmab_envs.checks import Floats

UNCHANGED, WITHOUT_NETWORK, WITH_NETWORK = "same as last round", "model without a network", "model with the network"

_FEWEST_ROUNDS, _MOST_HELD_OUT = 6, 10
_WORSE_BY, _AND_BY = 1.1, 0.01  # A Brier score must be so many times another, plus so much, to be clearly worse.
_PASSES = 6  # Cascades of more steps than this add next to nothing.


def rounds_held_out(rounds: int) -> int:
    """How many of a log's last rounds to predict: a fifth, or none if the log is short."""
    return min(rounds // 5, _MOST_HELD_OUT) if rounds >= _FEWEST_ROUNDS else 0


def backtest(
    fits: Mapping[str, Summary], edges: NDArray[np.int64], moves: Moves, present: NDArray[np.bool_]
) -> pd.DataFrame | None:
    """Score each of `fits`, and "same as last round", at predicting each held-out round from the one before it.

    Returns a row for each: model; brier, the mean squared error of its chances; accuracy, the share of states that
    it gave over half a chance; and rounds, the number predicted. None if there is nothing to predict or to learn from.
    """
    first = len(moves.before) - rounds_held_out(len(present))
    seen = moves.situations >= 0
    if not (seen[:first].any() and seen[first:].any()):
        return None
    nodes, scored = np.arange(seen.shape[1]), seen[first:]
    # Where a contact's state is unknown, the last one known stands in for it.
    latest = np.maximum.accumulate((moves.before >= 0) * np.arange(len(seen), dtype=np.int32)[:, None])[first:]
    states, actions = np.maximum(moves.before[latest, nodes], 0), np.maximum(moves.treated[first:], 0)
    taking_part = (present[:-1] & present[1:])[first:]

    predictions: dict[str, NDArray[np.number]] = {UNCHANGED: states}
    for name, fit in fits.items():
        rounds = zip(fit.transitions[nodes, states, actions], taking_part, strict=True)
        predictions[name] = np.array(
            [after_cascade(own, edges[on[edges].all(axis=1)], fit.cascade_prob) for own, on in rounds]
        )
    errors = [np.abs(chances[scored] - moves.after[first:][scored]) for chances in predictions.values()]
    return pd.DataFrame(
        {
            "model": list(predictions),
            "brier": [np.mean(error**2) for error in errors],
            "accuracy": [np.mean(error < 0.5) for error in errors],
            "rounds": int(scored.any(axis=1).sum()),
        }
    )


def check_backtest(table: pd.DataFrame) -> Iterator[Finding]:
    """Whether the models do worse than no model."""
    scores = table.set_index("model")["brier"]
    best, unchanged = scores.drop(UNCHANGED).min(), scores[UNCHANGED]
    if best > _WORSE_BY * unchanged + _AND_BY:
        yield Finding(
            "backtest-poor",
            f'The model predicts the last rounds worse than "{UNCHANGED}" does (Brier score {best:.3f} against '
            f"{unchanged:.3f}). The programme may have changed. Try fitting only the latest rounds.",
        )


def after_cascade(chances: Floats, edges: NDArray[np.int64], cascade_prob: float) -> Floats:
    """(n,) the chances of being active after the cascade, from those before it, by belief propagation.

    It is exact on a shallow tree, and a little high where there are short cycles.
    """
    senders, receivers = np.concatenate([edges, edges[:, ::-1]]).T
    inactive, blocked = 1 - chances, np.ones(len(senders))  # For each edge and way: that nothing comes along it.
    for _ in range(_PASSES if cascade_prob else 0):
        blocked = 1 - cascade_prob * (1 - inactive[senders] / np.roll(blocked, len(edges)))
        inactive = (1 - chances) * np.exp(np.bincount(receivers, np.log(blocked), len(chances)))
    return 1 - inactive
