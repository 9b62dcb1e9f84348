"""Matrix Market files, which SciPy parses."""

import io
import re

import numpy as np

from nrmab_envs.errors import InputError
from nrmab_envs.reading.contacts import Contacts
from nrmab_envs.reading.formatting import quoted
from nrmab_envs.reading.tables.limits import check_limit


def read_matrix_market(name: str, text: str) -> Contacts:
    """Read a square Matrix Market file. Nodes are numbered from 1, as they are in the file."""
    from scipy import sparse
    from scipy.io import mminfo, mmread

    content = re.sub(r"\A\s*%+", "%%", text).encode() + b"\n"  # Some collections write a single %.
    try:
        n, columns, entries, _, field, symmetry = mminfo(io.BytesIO(content))
        check_limit(name, n, "nodes")
        if n != columns or field == "complex":
            raise ValueError("the matrix must be square and real")
        if entries > len(content):
            raise ValueError(f"it is too short for {entries:,} entries")
        matrix = sparse.coo_array(mmread(io.BytesIO(content)))
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"Cannot read {name} as Matrix Market: {quoted(error)}. Mend it or save it again.") from None
    kept = (matrix.data != 0) & ((symmetry == "general") | (matrix.row >= matrix.col))
    pairs = np.column_stack([matrix.row, matrix.col])[kept].astype(np.int64)
    labels = [str(i) for i in range(1, n + 1)]
    return Contacts("Matrix Market", labels, pairs, None, matrix.data[kept].astype(float)).of_matrix(
        symmetry != "general"
    )
