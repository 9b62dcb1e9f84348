"""Matching the people in a table with those who are already known, from the network or another table."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.reading import ids
from nrmab_envs.reading.formatting import counted, quoted
from nrmab_envs.reading.options import as_list
from nrmab_envs.reading.records import IDS, PERSON, RecordOptions, Records, candidates, several_columns
from nrmab_envs.reading.table import Table, factorize, key

_SAMPLE = 5000  # Rows enough to tell which of two columns names the network's people.


class Match(NamedTuple):
    """The known labels followed by the new ones, each row's index among them, and what is doubtful."""

    labels: Sequence[Hashable]
    nodes: NDArray[np.int64]
    warnings: tuple[str, ...]


def person_column(table: Table, labels: Sequence[Hashable], options: RecordOptions) -> int:
    """Of the columns that may name people, the one that matches most `labels`, or else the id rather than the name."""
    found = candidates(table, "person", PERSON, options)
    if len(found) > 1:
        hits = [(ids.match(table.cells[:_SAMPLE, column].tolist(), labels) >= 0).sum() for column in found]
        found = [column for column, count in zip(found, hits, strict=True) if count == max(hits)]
    found = [column for column in found if key(table.header[column]) in IDS] or found
    if len(found) > 1:
        raise several_columns(table, "person", found)
    return found[0]


def match_people(
    table: Table, column: int, labels: Sequence[Hashable], options: RecordOptions, source: Records
) -> Match:
    """Find each row's person among `labels`, and add those who are not there.

    New labels are text, unless the table's `source` is a DataFrame that has them as integers.
    """
    rows, names = _names(table, column, options)
    nodes, everyone = ids.match(names, labels), list(labels)
    recased = [
        (name, labels[node])
        for name, node in zip(names, nodes.tolist(), strict=True)
        if node >= 0 and name != (text := str(labels[node])) and name.casefold() == text.casefold()
    ]
    lookalikes = []
    if strangers := np.flatnonzero(nodes < 0).tolist():
        new: dict[str, int] = {}
        are_integers = _holds_integers(source, table.header[column])
        looks = {_look(str(label)): label for label in labels}
        for i in strangers:
            nodes[i] = new.setdefault(name := ids.canonical(names[i]), len(everyone))
            if nodes[i] == len(everyone):
                everyone.append(int(name) if are_integers and name.isdecimal() else name)
                if (other := looks.setdefault(_look(name), name)) != name:
                    lookalikes.append((name, other))

    warnings = []
    for pairs, verdict in ((recased, "the same person as"), (lookalikes, "a different person from")):
        if pairs:
            more = f", and likewise {counted(len(pairs) - 1, 'more name')}" * (len(pairs) > 1)
            name, other = map(quoted, pairs[0])
            warning = f"In {table.name}, {name} is taken as {verdict} {other}{more}. If not, mend the spelling."
            if len({str(each).lstrip("0") for each in pairs[0]}) == 1:
                warning += " Spreadsheets drop leading zeros, unless the column is formatted as text."
            warnings.append(warning)
    return Match(tuple(everyone) if strangers else labels, nodes[rows], tuple(warnings))


def _names(table: Table, column: int, options: RecordOptions) -> tuple[NDArray[np.int64], list[str]]:
    """Each row's index among the distinct names, and those."""
    rows, names = factorize(table.cells[:, column])
    if "" in names:
        raise table.error(
            int(np.argmax(rows == names.index(""))), column, "names nobody. Fill it in or remove the row."
        )
    keys, wanted = [key(name) for name in table.header], [key(name) for name in as_list(options.within)]
    for heading in reversed(wanted if set(wanted) <= set(keys) else []):
        places, groups = factorize(table.cells[:, keys.index(heading)])
        pairs, rows = np.unique(places * len(names) + rows, return_inverse=True)
        names = [ids.qualified(groups[pair // len(names)], names[pair % len(names)]) for pair in pairs.tolist()]
    return rows, names


def _holds_integers(source: Records, heading: str) -> bool:
    import pandas as pd

    if not isinstance(source, pd.DataFrame):
        return False
    kinds = dict(source.index.to_frame().dtypes) | dict(source.dtypes)
    return pd.api.types.is_integer_dtype(kinds.get(heading))


def _look(text: str) -> str:
    """A name without what spreadsheets and typists lose: case, spaces and leading zeros."""
    return "".join(text.casefold().split()).lstrip("0")
