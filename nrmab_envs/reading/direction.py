"""Whether a user's network keeps its direction, and the warning when one that matters is dropped."""

import numpy as np

from nrmab_envs.instance import Instance, derived
from nrmab_envs.networks.network import Network, redirected
from nrmab_envs.reading.contacts import Contacts
from nrmab_envs.reading.findings import Finding, warn
from nrmab_envs.reading.formatting import counted, quoted
from nrmab_envs.reading.options import ReadOptions, option

NAMING = f"A naming B means that B influences A, as it usually does, add {option(reverse=True)}"


def oriented(
    network: Network, options: ReadOptions, name: str = "the graph", lists_once: bool = False, advice: str = ""
) -> Network:
    """A source's `network`, which is directed only if the options say so. If they say nothing, a loss is a warning.

    Args:
        name: the source, for the warning.
        lists_once: whether a source of its kind may list each undirected tie once, in either order. It then shows a
            direction only if some pair stands both ways.
        advice: a sentence to end the warning with.
    """
    if options.directed:
        return network.both_ways().reversed() if options.reverse else network.both_ways()
    ties = network.undirected()
    is_plain_list = lists_once and len(ties.edges) == len(network.edges)
    if options.directed is None and network.directed and not is_plain_list and (signs := _asymmetries(network)):
        message = (
            f"Direction was dropped, so every tie passes both ways. It has {', and '.join(signs)}. To keep "
            f"the direction, pass {option(directed=True)}; to confirm, {option(directed=False)}."
        )
        warn([Finding("direction-dropped", f"{message} {advice}".strip())], name)
    return ties


def oriented_instance(instance: Instance, options: ReadOptions) -> Instance:
    """An instance keeps its own direction, unless the options give one."""
    instance = instance if options.directed is None else redirected(instance, options.directed)
    return derived(instance, edges=instance.edges[:, ::-1]) if options.reverse else instance


def direction_notes(contacts: Contacts, options: ReadOptions) -> list[str]:
    """Notes on which way the ties of a file pass."""
    if np.all(contacts.both_ways):
        return ["made an arc each way of every tie, as none has a direction"] if options.directed else []
    if not options.directed:
        return ["let every tie pass both ways (see --directed)"] if options.directed is None else []
    first, second = contacts.ends[::-1] if options.reverse else contacts.ends
    notes = [f"arcs run from {first} to {second}"]
    if np.any(contacts.both_ways):
        notes.append(f"made an arc each way of {counted(int(np.sum(contacts.both_ways)), 'undirected tie')}")
    if contacts.are_named and options.reverse is None:
        notes.append(f"if {NAMING}")
    return notes


def _asymmetries(arcs: Network) -> list[str]:
    """How a directed network differs from its reverse, in words."""
    n, (u, v), labels = len(arcs.labels), arcs.edges.T, arcs.labels
    codes, back_codes = u * n + v, v * n + u
    back = np.minimum(np.searchsorted(codes, back_codes), len(codes) - 1)
    is_returned, signs = codes[back] == back_codes, []
    if (one_way := np.flatnonzero(~is_returned)).size:
        first = one_way[0]
        signs.append(f"{counted(one_way.size, 'one-way tie')}, such as {_from_to(labels[u[first]], labels[v[first]])}")
    if arcs.cascade_probs is not None:
        chances = arcs.cascade_probs[None] if arcs.schedule is None else arcs.schedule  # (period, m)
        if (differs := is_returned & (u < v) & ~np.isclose(chances, chances[:, back])).any():
            row, first = np.argwhere(differs)[0]
            signs.append(
                f"{counted(differs.any(axis=0).sum(), 'tie')} with a different probability in each direction, such as "
                f"{chances[row, first]:g} {_from_to(labels[u[first]], labels[v[first]])} and "
                f"{chances[row, back[first]]:g} back, of which the higher is used"
            )
    return signs


def _from_to(first: object, second: object) -> str:
    return f"from {quoted(first)} to {quoted(second)}"
