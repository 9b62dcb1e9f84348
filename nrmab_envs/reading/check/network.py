"""A network that a survey would hardly give, and numbers that were taken as ties though they may be codes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from nrmab_envs.checks import Floats
from nrmab_envs.networks.network import Network
from nrmab_envs.reading.contacts import Contacts
from nrmab_envs.reading.detect.codes import NO_TIE, numbers
from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.formatting import counted, size
from nrmab_envs.reading.options import ReadOptions, option

_STRAYS = (8, 11, 88, 98, *NO_TIE)
_LONGEST_SCALE = 8


def check_network(contacts: Contacts, ties: Network, is_graded: bool, options: ReadOptions) -> Iterator[Finding]:
    """The undirected `ties`, whatever the format. A file that `is_graded` may list pairs that have no tie."""
    n, m, rows = len(ties.labels), len(ties.edges), len(contacts.pairs)
    loops = int((contacts.pairs[:, 0] == contacts.pairs[:, 1]).sum())
    check = f"Check that the file is {contacts.kind}, with `nrmab inspect`."
    if not m and n > 1:
        yield Finding("network-implausible", f"Nobody has a contact. {check}")
    elif contacts.rows is not None and (loops > max(2, rows / 2) or (n <= 2 and rows > 4)):
        yield Finding(
            "network-implausible", f"{counted(rows, 'row')} gave only {size(ties.labels, ties.edges)}. {check}"
        )
    elif is_graded and n > 3 and m == n * (n - 1) // 2 and ties.cascade_probs is None and options.missing is None:
        yield Finding(
            "network-implausible",
            f"Each of the {n:,} people is linked with every other, so the file may list pairs that are no contacts. "
            f"If so, name the column that tells with {option(tie='COLUMN')}, or the values that mean no edge with "
            f"{option(missing='CODES')}. If its numbers are probabilities, pass {option(probability='weight')}.",
        )
    elif contacts.kind == "an adjacency matrix" and not contacts.both_ways and max(1, rows / n / 2) < loops < n:
        yield Finding(
            "layout-doubtful",
            f"{loops:,} people are tied to themselves, as if the columns were not the people of the rows. If the "
            f"columns are groups or events, pass {option(format='incidence')}.",
        )


def check_left_out(weights: Floats, where: str) -> Iterator[Finding]:
    """The (r,) `weights` that gave no edge, though they are not 0."""
    unknown, negative = np.isnan(weights), weights < 0
    for kind, found in (("Missing values, such as NA,", unknown), ("Negative numbers", negative)):
        if found.any():
            code = "NA" if found is unknown else f"{weights[found].min():g}"
            said = f"{kind} were taken as no edge, in {counted(int(found.sum()), where)}."
            yield Finding("code-for-no-tie", f"{said} To confirm, pass {option(missing=code)}.")


def check_strays(weights: Floats, holder: str, **also: Any) -> Iterator[Finding]:
    """Values such as 9 or 99 that stand apart from the (r,) `weights` of ties. Dropping them `also` takes these."""
    held, counts = np.unique(weights[weights > 0], return_counts=True)
    is_stray = np.isin(held, _STRAYS)
    usual, strays = held[~is_stray].max(initial=0), held[is_stray]
    is_scale = 1 < len(held) <= _LONGEST_SCALE and held[0] == 1 and not (held % 1).any()
    strays = strays[strays > (usual + 2 if is_scale else max(3 * usual, 90))] if usual else strays[:0]
    if 9 in strays or 10 in strays:  # Then 11 is RSiena's tie that must be.
        strays = strays[strays != 11]
    elif not also and is_scale and len(held) <= 3 and counts[0] > 0.9 * counts.sum():
        strays = held[1:]
    if strays.size:
        codes = ",".join(f"{value:g}" for value in strays)
        yield Finding(
            "code-for-no-tie",
            f"{holder} the values 0, {numbers(held)}, and all but 0 were taken as edges. If some are codes for a "
            f"missing answer, name them, as in {option(missing=codes, **also)}; if none is, pass {option(missing='')}.",
        )
