"""Tables that name a household or a respondent only in the first of its rows, as merged cells do."""

import dataclasses
import re

import numpy as np

from nrmab_envs.reading.table import Table


def filled_down(table: Table, heads: int, members: int) -> Table:
    """The table with each blank in column `heads` filled from above, if that column plainly heads blocks of rows."""
    is_head = table.cells[:, heads].astype(bool)
    if not is_head[0] or is_head.mean() > 0.6 or not table.cells[~is_head, members].all():
        return table
    names = table.cells[is_head, heads]
    if not 2 < len(set(names)) == len(names) or any(re.search("[;|,]", name) for name in names):
        return table
    cells = table.cells.copy()
    cells[:, heads] = names[np.cumsum(is_head) - 1]
    doubt = (
        f"Column {table.column_name(heads)} is blank in {(~is_head).sum():,} rows, which were taken to continue the "
        "row above. If they do, fill them in; if not, write NA in them."
    )
    return dataclasses.replace(table, cells=cells, doubts=(*table.doubts, doubt))
