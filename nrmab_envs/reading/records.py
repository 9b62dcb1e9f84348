"""Opening the tables of a programme's records, which one set of options may serve."""

import contextlib
import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from nrmab_envs.errors import InputError
from nrmab_envs.reading.check.options import check_options
from nrmab_envs.reading.check.records import check_state_is_wanted
from nrmab_envs.reading.detect.records import DETAILS, candidates, find_header, split_heading
from nrmab_envs.reading.findings import Finding, warn
from nrmab_envs.reading.opening import TableSource, open_table
from nrmab_envs.reading.options import ReadOptions, RecordOptions, as_list
from nrmab_envs.reading.spec import RecordSpec
from nrmab_envs.reading.tables.table import Table


def open_records(source: "TableSource | Table", kind: str, options: RecordOptions, *, is_shared: bool = False) -> Table:
    """The rows below the header of a `kind` of table: "log", "people" or "states".

    If the options are shared with other files, it gets their separator, sheet and header only if it needs them.
    """
    if isinstance(source, Table):
        return source
    if is_shared and (options.separator or options.sheet or options.header is not None):
        with contextlib.suppress(InputError):
            plain = dataclasses.replace(options, separator=None, sheet=None, header=None)
            table = open_records(source, kind, plain)
            if candidates(table, "person", plain) or candidates(table, "person", RecordOptions()):
                return table
    own_sheet = getattr(options, f"{kind}_sheet")
    chosen = ReadOptions(encoding=options.encoding, separator=options.separator, sheet=own_sheet or options.sheet)
    table = open_table(source, chosen, kind)
    if kind != "log" and hasattr(source, "columns"):  # Messages must tell several DataFrames apart.
        table = table.but(name=f"{table.name} of {kind}")
    opened = {name: value for name, value in table.opened.items() if getattr(options, name) and name != "sheet"}
    if "sheet" in table.opened:
        opened["sheet" if options.sheet and not own_sheet else f"{kind}_sheet"] = table.opened["sheet"]
    opened |= {} if options.header is None else {"header": options.header}
    return find_header(table.but(opened=opened), kind, options)


def own_options(table: Table, tables: Iterable[Table], options: RecordOptions) -> dict[str, Any]:
    """The shared `options`, without those that name a column which `table` lacks and another of the `tables` has."""
    tables, own = list(tables), options.given()

    def has(each: Table, name: object) -> bool:
        is_position = str(name).isdecimal() and str(name) not in each.header
        return not each.header if is_position and not all(t.header for t in tables) else each.find(name) is not None

    spread = {
        f"{found[0]}_column" for heading in table.header if (found := split_heading(heading, options)) and found[1]
    }
    for flag in [flag for flag in own if flag.endswith("_column") and flag not in spread]:
        if not has(table, own[flag]) and any(has(other, own[flag]) for other in tables):
            del own[flag]
    return own | {"within": [name for name in as_list(options.within) if table.find(name) is not None]}


def detail_columns(table: Table, options: RecordOptions) -> set[int]:
    """The columns that `Details` gives a meaning, and those that are carried."""
    carried = (options.carry or "").casefold().split(",")
    named = {column for column, heading in enumerate(table.header) if heading and heading.casefold() in carried}
    return named | {column for meaning in DETAILS for column in candidates(table, meaning, options)}


def concluded(
    spec: RecordSpec, pins: Mapping[str, Any], doubts: Iterable[Finding], options: RecordOptions, is_alone: bool
) -> dict[str, Any]:
    """Warn of the `doubts`, and of idle options if the table `is_alone` in having them. Return all its pins."""
    table, given = spec.table, options.given()
    pins = {**spec.pins(), **pins, **table.opened}
    for meaning in DETAILS:
        if len(found := candidates(table, meaning, options)) == 1:
            pins[f"{meaning}_column"] = table.choosing(*found)
    pins |= {
        name: value for name, value in given.items() if value == "" or (name == "day_first" and "left_column" in pins)
    }
    idle = check_options(given, pins, "this file") if is_alone else ()
    warn([*table.doubts, *check_state_is_wanted(spec), *doubts, *idle], table.name)
    return pins
