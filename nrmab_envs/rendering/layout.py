"""Where to draw each node. The same instance always gets the same layout, and the work is capped."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from nrmab_envs.checks import Floats, Integers
from nrmab_envs.instance import Instance

MOST_NODES = 1000
MOST_EDGES = 5000
ASPECT = 1.45
"""The width of a layout over its height."""

_MOST_PAIR_VISITS = 120_000_000
_MOST_MOVES = 400
_MOST_HOPS = 8


@dataclass(frozen=True)
class Layout:
    """A network, or the part of it that fits in a picture.

    Attributes:
        nodes: (s,) the indices of the nodes shown, in order.
        positions: (s, 2), with x from 0 to `ASPECT` and y from 0 to 1.
        edges: (e, 2) rows of `positions`.
        strengths: (e,) each edge's cascade probability as a share of the highest.
        edge_indices: (e,) the edges' places in the instance.
    """

    nodes: Integers
    positions: Floats
    edges: Integers
    strengths: Floats
    edge_indices: Integers


def lay_out(instance: Instance, focus: ArrayLike = ()) -> Layout:
    """Place the nodes. Of a large network, keep the `focus` nodes (or else the largest hub) and those nearest them."""
    nodes = _nearest(instance, np.asarray(focus, np.int64))
    rows = np.full(instance.n, -1)
    rows[nodes] = np.arange(len(nodes))
    edges = rows[instance.edges]
    inside = np.flatnonzero((edges >= 0).all(axis=1))
    # Among equally likely edges the choice is random, or the cap would strip the last nodes of all theirs.
    rng = np.random.default_rng(0)
    inside = rng.permutation(inside)
    kept = inside[np.argsort(-instance.cascade_probs[inside], kind="stable")[:MOST_EDGES]]
    chances = instance.cascade_probs[kept]
    strengths = chances / chances.max() if chances.any() else np.ones(len(kept))
    positions = _settle(rng.normal(size=(len(nodes), 2)), edges[kept], strengths)
    return Layout(nodes, _framed(_evened_out(positions)), edges[kept], strengths, kept)


def in_round(layout: Layout, instance: Instance, round_number: int) -> Layout:
    """The same places, with the edges that a schedule has in that round. Strengths compare across rounds."""
    if instance.schedule is None:
        return layout
    chances = instance.edge_probs(round_number)[layout.edge_indices]
    kept = chances > 0
    strengths = chances[kept] / instance.schedule.max(initial=0)
    return replace(layout, edges=layout.edges[kept], strengths=strengths, edge_indices=layout.edge_indices[kept])


def _nearest(instance: Instance, focus: Integers) -> Integers:
    if instance.n <= MOST_NODES:
        return np.arange(instance.n)
    degrees = np.bincount(instance.edges.ravel(), minlength=instance.n)
    hops = np.full(instance.n, _MOST_HOPS)
    hops[focus if focus.size else degrees.argmax()] = 0
    for hop in range(1, _MOST_HOPS):
        if np.count_nonzero(near := hops < hop) >= MOST_NODES:
            break
        ends = instance.edges[near[instance.edges].any(axis=1)]
        hops[ends] = np.minimum(hops[ends], hop)
    return np.sort(np.lexsort((-degrees, hops))[:MOST_NODES])


def _settle(start: Floats, edges: Integers, weights: Floats) -> Floats:
    """Edges pull, all pairs push, and gravity keeps the components together, in ever smaller moves."""
    n, (u, v) = len(start), edges.T
    weights = weights * n / max(weights.sum(), 1)  # Dense graphs would otherwise collapse into a dot.
    points = start * np.sqrt(n) / 2
    for longest in np.geomspace(np.sqrt(n) / 2, 0.02, min(_MOST_MOVES, _MOST_PAIR_VISITS // n**2)):
        dx, dy = (np.subtract.outer(axis, axis) for axis in points.T.astype(np.float32))
        push = 1 / (dx * dx + dy * dy + 0.01)
        push += 4 * push * push  # Stronger at close range, so that markers do not overlap.
        forces = np.column_stack([np.einsum("ij,ij->i", push, dx), np.einsum("ij,ij->i", push, dy)])
        forces = forces - points * [0.5 / ASPECT, 0.5]
        spans = points[v] - points[u]
        pulls = spans * (weights * np.hypot(*spans.T))[:, None]
        np.add.at(forces, u, pulls)
        np.subtract.at(forces, v, pulls)
        points += forces * (longest / np.maximum(np.hypot(*forces.T), 1))[:, None]
    return points


def _evened_out(points: Floats) -> Floats:
    """Draw outliers in, or a few of them would squeeze all the rest into the middle."""
    points = (points - points.mean(axis=0)) / _without_slivers(points.std(axis=0))
    radii = np.hypot(*points.T) + 1e-9
    as_in_a_disc = np.sqrt((radii.argsort().argsort() + 0.5) / len(radii))
    return points * (0.7 * as_in_a_disc / radii + 0.3 / radii.max())[:, None]


def _framed(points: Floats) -> Floats:
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    return ((points - middle) / _without_slivers(np.ptp(points, axis=0)) + 0.5) * [ASPECT, 1]


def _without_slivers(extents: Floats) -> Floats:
    """Widths to divide by, which leave a line a line and a point a point."""
    return np.maximum(extents, extents.max() / 2 + 1e-9)
