"""NetDraw's VNA files: a table of nodes and a table of ties, each under a line such as "*Tie data"."""

import dataclasses
import re

from nrmab_envs.errors import InputError
from nrmab_envs.reading.contacts import Contacts
from nrmab_envs.reading.layouts.choice import read_table
from nrmab_envs.reading.options import ReadOptions
from nrmab_envs.reading.splitting import split_text
from nrmab_envs.reading.table import Table


def read_vna(name: str, text: str, options: ReadOptions) -> Contacts:
    """Read the ties as an edge list, and add the nodes that have none."""
    ties = _section(name, text, "tie data", options)
    if ties is None:
        raise InputError(f"{name} is a NetDraw VNA file without a *Tie data section. Save it again with its ties.")
    contacts = read_table(ties, dataclasses.replace(options, format="edges", columns="1,2", header=True))
    nodes = _section(name, text, "node data", options)
    known = set(map(str.casefold, contacts.labels))
    alone = [] if nodes is None else [node for node in nodes.cells[1:, 0] if node.casefold() not in known]
    labels = [*contacts.labels, *dict.fromkeys(alone)]
    return dataclasses.replace(contacts, kind="NetDraw VNA", labels=labels, reason="")


def _section(name: str, text: str, title: str, options: ReadOptions) -> Table | None:
    found = re.search(rf"(?im)^ *\*{title}.*((?:\n(?! *\*).*)*+)", text)
    if found is None:
        return None
    return split_text(name, "\n" * text.count("\n", 0, found.start()) + found[1], options.delimiter)
