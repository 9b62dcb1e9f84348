"""Whether it is the other state that spreads. Either makes contacts alike, so the test of spill-over cannot tell.

But they leave different marks. If activity spreads, each active contact cuts the chance of ending the round inactive by
a factor. If inactivity does, each inactive contact cuts the chance of ending it active. So a small model is fitted for
each, and Vuong's test compares their likelihoods:

    chance of being no carrier = expit(situation + round + slope[state] × log(1 + contacts)) × exp(−rates @ exposures)

One exposure is the number of contacts whose own coin is expected to make them carriers. The others count the contacts
who have been carriers for 1, 2 and 3 rounds, as many infections pass on only for a while after they begin.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import expit, log_expit

from nrmab_agents.analysis.estimate.checks.effect import LIKELY
from nrmab_agents.analysis.findings import Finding
from nrmab_agents.analysis.records.timeline import Moves
from nrmab_agents.inference.coins import LONGEST, signed_streaks
from nrmab_envs.checks import Flags, Floats, Integers
from nrmab_envs.simulation.spread import Spread

_MOST_CELLS = 100_000  # Of a larger log, only every so many people are looked at.
_MOST_ROUNDS = 200  # The latest.
_MOST_STEPS, _CLOSE = 50, 0.02  # Of the fit, which ends when the log likelihood is about so near its peak.
_FRESH_STREAKS = (1, 2, 3)
_LEAST_LEAD = 8  # In log likelihood. Four needless rates gain that much about once in a thousand logs.
_PRIOR_PRECISION = 0.05  # It keeps the log odds finite in a round in which nobody changes.


def check_other_state(spread: Spread, moves: Moves) -> Iterator[Finding]:
    """Whether the log fits clearly better with the opposite `spreads`."""
    moves = Moves(*(each[-_MOST_ROUNDS:] for each in moves))
    situations, other = moves.situations, replace(spread, spreads="active" if spread.is_mirrored else "inactive")
    rounds, people = np.nonzero(situations >= 0)
    kept = people % (len(people) // _MOST_CELLS + 1) == 0
    if not len(spread.edges) or not kept.any():
        return
    cells = rounds[kept], people[kept]
    contacts = np.log1p(np.bincount(spread.arcs[:, 1], minlength=spread.n))[cells[1]]
    parts = (
        (np.ones(len(contacts)), situations[cells]),
        (np.ones(len(contacts)), cells[0]),
        (contacts, moves.before[cells]),
    )
    design = sparse.hstack([sparse.coo_array((x, (np.arange(len(x)), column))) for x, column in parts], format="csr")
    assumed, opposite = (_log_likelihoods(each, moves.of_carriers(each), cells, design) for each in (spread, other))
    lead = np.bincount(cells[1], opposite - assumed)[np.unique(cells[1])]
    if lead.sum() > max(LIKELY * np.sqrt(len(lead)) * lead.std(), _LEAST_LEAD):
        what = "inactivity spreads, as an infection does" if other.is_mirrored else "activity spreads"
        yield Finding(
            "other-state-spreads",
            f"The log suggests that {what}: people followed their {other.spreads} contacts more than their "
            f"{spread.spreads} ones. The model assumed the opposite, so do not rely on its cascade or its forecast. "
            f'Fit it again with spreads="{other.spreads}" (--spreads {other.spreads}).',
        )


def _log_likelihoods(
    spread: Spread, moves: Moves, cells: tuple[Integers, Integers], design: sparse.csr_array
) -> Floats:
    """(cells,) under the best fit of the small model. In `moves`, 1 is a carrier."""
    prospects = moves.prospects().astype(np.float32)
    prospects[moves.before < 0] = moves.after[moves.situations >= 0].mean()
    streaks, arcs = signed_streaks(moves.before, LONGEST), spread.matrix(np.ones(len(spread.edges), np.float32))
    exposures = np.array([(each @ arcs)[cells] for each in (prospects, *(streaks == s for s in _FRESH_STREAKS))], float)
    return _fit(sparse.csr_array(exposures.T), design, moves.after[cells] == 1)


def _fit(exposures: sparse.csr_array, design: sparse.csr_array, is_carrier: Flags) -> Floats:
    """(cells,) the log likelihoods at their peak, by Fisher scoring. The rates stay at 0 or above."""
    rates, size = exposures.shape[1], exposures.shape[1] + design.shape[1]

    def at(x: Floats) -> tuple[float, Floats, Floats]:
        """The log density, each cell's log likelihood, and its chance of being a carrier."""
        spared = np.minimum(log_expit(design @ x[rates:]) - exposures @ x[:rates], -1e-12)
        logs = np.where(is_carrier, np.log(caught := -np.expm1(spared)), spared)
        return logs.sum() - _PRIOR_PRECISION * x @ x / 2, logs, caught

    x, is_rate = np.zeros(size), np.arange(size) < rates
    density, logs, caught = at(x)
    for _ in range(_MOST_STEPS):
        slopes = sparse.hstack([-exposures, design * expit(-(design @ x[rates:]))[:, None]], format="csr")
        gradient = (1 - is_carrier / caught) @ slopes - _PRIOR_PRECISION * x
        information = (slopes.T @ (slopes * (1 / caught - 1)[:, None])).toarray() + _PRIOR_PRECISION * np.eye(size)
        free, step = ~is_rate | (x > 0) | (gradient > 0), np.zeros(size)
        step[free] = np.linalg.solve(information[free][:, free], gradient[free])
        if gradient @ step < _CLOSE:
            break
        for length in 0.5 ** np.arange(20):
            tried = np.where(is_rate, np.maximum(x + length * step, 0), x + length * step)
            if (found := at(tried))[0] > density:
                x, (density, logs, caught) = tried, found
                break
        else:
            break
    return logs
