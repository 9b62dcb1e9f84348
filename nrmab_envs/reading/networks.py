"""Reading a network in whichever format or layout it has: detect, parse, and then check."""

import dataclasses
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from nrmab_envs import instance_file
from nrmab_envs.errors import InputError, UnclearLayoutError
from nrmab_envs.instance import Instance, from_bytes
from nrmab_envs.networks.network import Network
from nrmab_envs.reading.check.columns import check_columns, check_nesting
from nrmab_envs.reading.check.ids import check_nobody, check_rounding, check_spellings
from nrmab_envs.reading.check.network import check_left_out, check_network, check_strays
from nrmab_envs.reading.check.options import check_options
from nrmab_envs.reading.contacts import Contacts, Names
from nrmab_envs.reading.detect import codes, ties
from nrmab_envs.reading.detect.dialect import as_table, without_colons
from nrmab_envs.reading.detect.evidence import UndecidedError
from nrmab_envs.reading.detect.layout import find_layout
from nrmab_envs.reading.direction import NAMING, direction_notes, oriented, oriented_instance
from nrmab_envs.reading.findings import Finding, warn
from nrmab_envs.reading.formatting import counted, listed, size
from nrmab_envs.reading.opening import TableSource, binary_table, decoding
from nrmab_envs.reading.options import ReadOptions, as_list, option
from nrmab_envs.reading.parse import columns, grids
from nrmab_envs.reading.parse.formats.markup import MARKUP, read_markup
from nrmab_envs.reading.parse.formats.matrix_market import read_matrix_market
from nrmab_envs.reading.parse.formats.networkx_rows import has_networkx_rows, split_networkx_rows
from nrmab_envs.reading.parse.formats.pajek import read_pajek
from nrmab_envs.reading.parse.formats.ucinet import read_ucinet
from nrmab_envs.reading.spec import NetworkSpec
from nrmab_envs.reading.tables import signatures
from nrmab_envs.reading.tables.frames import read_frame
from nrmab_envs.reading.tables.ids import canonical
from nrmab_envs.reading.tables.limits import check_limit
from nrmab_envs.reading.tables.source import Source
from nrmab_envs.reading.tables.table import Table

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']((?!(?i:utf))[\w-]+)""")
_DECLARED = "the file says so"


@dataclass(frozen=True)
class Reading:
    """What a file held, and how it was read.

    Attributes:
        summary: one line that says what was read, merged, dropped and ignored.
        layout: the format or layout, in words.
        reason: why that was taken.
        notes: the clauses of `summary` that follow the counts.
        doubts: the signs that it may have been misread.
        pins: the options that give this reading, among them each given one that had an effect.
    """

    content: Network | Instance
    summary: str
    layout: str = "a saved instance"
    reason: str = _DECLARED
    notes: tuple[str, ...] = ()
    doubts: tuple[Finding, ...] = ()
    pins: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Parsed:
    """A file's pairs, with the `pins` and `reason` of a `Reading`, and the `spec` if it is a table."""

    contacts: Contacts
    pins: Mapping[str, Any]
    spec: NetworkSpec | None = None


def read_graph(path: TableSource, options: ReadOptions = ReadOptions(), *, quiet: Collection[str] = ()) -> Reading:  # noqa: B008
    """Read a network file or a DataFrame as arrays, or a saved instance whole.

    Each doubt is a `ReadingWarning`, unless its code is among the `quiet` ones.
    """
    if hasattr(path, "columns"):  # A DataFrame, told without the wait for importing pandas.
        name, parsed = "the DataFrame", parse_table(_frame_table(path), options)
    elif (source := Source.open(path)).content.startswith(instance_file.MAGIC):
        return _read_instance(source, options, quiet)
    else:
        name, parsed = source.name, _parse_file(source, options)
    contacts, spec = parsed.contacts, parsed.spec
    check_limit(name, len(contacts.labels), "nodes")
    if not contacts.labels:
        raise InputError(f"{name} has no nodes. Check that it is the right file.")
    advice = f"If {NAMING}." if contacts.are_named else ""
    network = oriented(contacts.network(), options, name, contacts.lists_once, advice)

    is_graded = contacts.is_graded or bool(
        spec and spec.format == "edges" and spec.table.width > 2 and options.tie is None
    )
    doubts = [*contacts.doubts, *check_network(contacts, network.undirected(), is_graded, options)]
    doubts += check_options(options.given(), parsed.pins, "this file")
    said = warn((doubt for doubt in doubts if doubt.code not in quiet), name)
    notes = (*_changes(contacts, network), *contacts.notes, *direction_notes(contacts, options))
    summary = (
        f"Read {name} as {contacts.kind}: {'; '.join([size(network.labels, network.edges, network.directed), *notes])}."
    )
    given = {
        key: value
        for key, value in options.given().items()
        if key in (*parsed.pins, "directed", "reverse") or value == ""
    }
    reason = "the options say so" if options.format else spec.reason if spec else _DECLARED
    return Reading(network, summary, contacts.kind, reason, notes, said, {**parsed.pins, **given})


def read_network(path: "str | os.PathLike[str] | pd.DataFrame", **options: Any) -> "nx.Graph":
    """Read a network from a table, a network file such as GraphML or Pajek, or a saved instance.

    A table may be an edge list, a matrix, nominations or memberships. Its layout is taken only if one clearly explains
    it best. Repeated edges merge and self-loops go. Direction is kept with `directed=True`. Labels are strings.

    Args:
        path: the file, which may be text, .xlsx, Stata, SPSS or Parquet, and compressed; or a DataFrame.
        **options: the attributes of `ReadOptions`. An error or a `ReadingWarning` names the one that settles it.

    Returns:
        A `networkx.Graph`, or a `DiGraph` with `directed=True` or from a directed instance. Probabilities, if the file
        has any, are in the edge attribute "cascade_prob".
    """
    content = read_graph(path, ReadOptions.of(options, "option of read_network")).content
    return Network(content.labels, content.edges, content.cascade_probs, directed=content.directed).to_networkx()


def _read_instance(source: Source, options: ReadOptions, quiet: Collection[str]) -> Reading:
    if options.probability:
        raise InputError(f"{source.name} is a saved instance, with its own probabilities. Leave that option out.")
    instance = oriented_instance(from_bytes(source.content, source.name), options)
    warn(doubt for doubt in check_options(options.given(), (), "a saved instance") if doubt.code not in quiet)
    counts = size(instance.labels, instance.edges, instance.directed)
    return Reading(instance, f"Read {source.name} as a saved instance: {counts}.")


def _frame_table(frame: "pd.DataFrame") -> Table:
    """The index may name a matrix's rows. Columns that are merely numbered have no header."""
    if frame.index.names == [None] and (frame.index.dtype.kind != "i" or set(frame.index) == set(frame.columns)):
        return read_frame(frame.reset_index(names="", allow_duplicates=True))
    table = read_frame(frame)
    return table.taking(slice(1, None)) if list(frame.columns) == list(range(table.width)) else table


def _parse_file(source: Source, options: ReadOptions) -> Parsed:
    name = source.name
    if source.container:
        table = binary_table(source, options, "network")
        return parse_table(
            table.but(notes=[f"read sheet {listed([title])}" for title in table.opened.values()]), options
        )
    declared = _DECLARED_ENCODING.match(source.content)
    text = source.text(options.encoding or (declared[1].decode() if declared else None))
    form, pins = options.format or signatures.network_format(text), decoding(source, options)
    if form in MARKUP:
        return _of_pairs(name, read_markup(name, text, form, options), options, {"format": form, **pins})
    if form == "dl":
        pins |= {"tie": ",".join(as_list(options.tie))} if options.tie else {}
        return _of_pairs(name, read_ucinet(name, text, options.tie), options, {"format": form, **pins})
    if form in ("mtx", "pajek"):
        read = read_matrix_market if form == "mtx" else read_pajek
        return _of_pairs(name, read(name, text), options, {"format": form, **pins})
    if form is None:
        signatures.refuse_foreign_text(name, text)
    as_edges = dataclasses.replace(options, format="edges", columns="1,2", header=True)
    if form == "vna":
        parsed = _read_vna(name, text, as_edges)
        pins |= {"format": form}
    elif form in (None, "edges") and has_networkx_rows(text[:20_000]):
        parsed = parse_table(split_networkx_rows(name, text), as_edges)
    else:
        lists = without_colons(text) if form in (None, "adjlist") and not options.separator else None
        table = as_table(name, lists or text, options.delimiter)
        del text  # It may be hundreds of megabytes.
        table = table.but(opened=pins if lists else {**table.opened, **pins})
        return parse_table(table, dataclasses.replace(options, format="adjlist") if lists else options)
    own = {key: value for key, value in parsed.pins.items() if key not in ("columns", "header")}
    return Parsed(parsed.contacts, own | pins)


def _read_vna(name: str, text: str, options: ReadOptions) -> Parsed:
    """NetDraw's files have a table of nodes and one of ties, each under a line such as "*Tie data"."""
    tables = {}
    for found in re.finditer(r"(?im)^ *\*(node|tie) data.*((?:\n(?! *\*).*)*+)", text):
        tables[found[1].lower()] = as_table(
            name, "\n" * text.count("\n", 0, found.start()) + found[2], options.delimiter
        )
    if "tie" not in tables:
        raise InputError(f"{name} is a NetDraw VNA file without a *Tie data section. Save it again with its ties.")
    parsed = parse_table(tables["tie"], options)
    known = set(map(str.casefold, parsed.contacts.labels))
    alone = [node for node in (tables["node"].cells[1:, 0] if "node" in tables else ()) if node.casefold() not in known]
    return Parsed(
        parsed.contacts.but(kind="NetDraw VNA", labels=[*parsed.contacts.labels, *dict.fromkeys(alone)]), parsed.pins
    )


def parse_table(table: Table, options: ReadOptions) -> Parsed:
    """The pairs in a table. If it has several readings, the error gives the options and the counts of each."""
    try:
        spec = find_layout(table, options)
        if spec.grid is None:
            return _of_columns(spec, options)
    except UndecidedError as error:
        readings = [f"({i}) {_tried(table, options, choice)} " for i, choice in enumerate(error.choices, 1)]
        raise UnclearLayoutError("".join(readings).join(str(error).rsplit("{}", 1))) from None
    read = grids.read_matrix if spec.format == "matrix" else grids.read_incidence
    contacts = read(spec.grid, as_list(options.missing)).doubting(spec.table.doubts)
    return dataclasses.replace(_of_pairs(table.name, contacts, options, spec.pins()), spec=spec)


def _tried(table: Table, options: ReadOptions, choice: Mapping[str, Any]) -> str:
    try:
        contacts = parse_table(table, dataclasses.replace(options, **choice)).contacts
        found = contacts.network().undirected()
        return f"As {contacts.kind}, with {size(found.labels, found.edges)}: pass {option(**choice)}."
    except InputError:
        return f"With a further choice or a repair: pass {option(**choice)}."


def _of_columns(spec: NetworkSpec, options: ReadOptions) -> Parsed:
    """The pairs in a table that names people in its cells. What the names mean is detected once they are known."""
    table, (people, groups) = spec.table, columns.read_names(spec)
    spec = codes.find_case(codes.find_nobody(spec, people, groups, options), people, groups, options)
    if groups is not None and spec.format == "memberships":
        spec = codes.find_line_numbers(spec, people, groups, options)
    if spec.format == "edges":
        spec = ties.find_probability(spec, options)
    elif options.probability:
        raise InputError(f"{table.name} is read as {spec.format}, without probabilities. Leave that option out.")
    if spec.format == "edges" or groups is not None:
        spec = codes.sparing_people(ties.find_ties(spec, columns.identified(spec, people), options), people)
    for wanted in as_list(options.tie):
        table.column(wanted)

    contacts = columns.read_pairs(spec, people, groups)
    contacts = grids.link_members(table.name, contacts) if contacts.are_memberships else contacts
    names = [columns.identified(spec, each, nested=False) for each in (people, groups) if each]
    doubts = [*spec.table.doubts, *check_columns(spec, contacts, names[0], options)]
    named = 1 if spec.respondents is not None else people.columns.index(spec.columns[1]) if spec.is_naming else None
    for each in names:
        doubts += [*check_rounding(each.labels), *check_spellings(each.labels, options.ignore_case, True)]
        doubts += [
            *check_nobody(each, options, named, has_codes=spec.respondents is None),
            *check_nesting(spec, each, options),
        ]

    pins = spec.pins() | ({} if options.ignore_case is None else {"ignore_case": options.ignore_case})
    if any(
        code in spec.missing or (table.cells[:, list(spec.ties)] == code).any() for code in map(canonical, spec.no_tie)
    ):
        pins["missing"] = options.missing
    return Parsed(contacts.doubting(doubts), pins, spec)


def _of_pairs(name: str, contacts: Contacts, options: ReadOptions, pins: dict[str, Any]) -> Parsed:
    """The pairs of a matrix or of a declared format, once their codes are known."""
    missing, weights = as_list(options.missing), contacts.weights
    doubts: list[Finding] = []
    if contacts.are_cells and weights is not None and options.missing is None:
        missing, doubts = codes.find_no_ties(contacts)
        doubts += check_left_out(weights, "cell")
    kept = grids.without_missing(contacts, missing)
    if missing and (len(kept.pairs) < len(contacts.pairs) or kept.labels != contacts.labels or contacts.has_codes):
        pins["missing"] = ",".join(missing)
    if kept.weights is not None and kept.are_cells:
        doubts += check_strays(kept.weights, "The cells hold") if options.missing is None and not missing else ()
    elif kept.weights is not None and not options.probability and (unsure := int((kept.weights <= 0).sum())):
        said = f"Kept {counted(unsure, 'edge')} with a weight of 0 or less. Remove any that is no contact."
        doubts.append(Finding("code-for-no-tie", said))
    if kept.are_memberships and options.probability:
        raise InputError(f"{name} is read as memberships, without probabilities. Leave that option out.")
    if kept.are_memberships:
        kept = grids.link_members(name, kept)
    elif kept.weights is not None:
        kept = grids.with_probabilities(name, kept, options.probability)
    names = Names(list(kept.labels), kept.pairs)
    doubts += [*check_rounding(names.labels), *check_spellings(names.labels, None, False)]
    doubts += check_nobody(names, options, has_codes=not kept.are_cells)
    return Parsed(kept.doubting(doubts), pins | ({"probability": options.probability} if options.probability else {}))


def _changes(contacts: Contacts, network: Network) -> list[str]:
    is_loop = contacts.pairs[:, 0] == contacts.pairs[:, 1]
    loops = int(is_loop.sum())
    mirrored = int((contacts.both_ways & ~is_loop).sum()) if network.directed else 0
    repeats = len(contacts.pairs) - loops + mirrored - len(network.edges)
    isolated = int((np.bincount(network.edges.ravel(), minlength=len(network.labels)) == 0).sum())
    repeat = "repeated arc" if network.directed else "repeated or reversed edge"
    rule = "" if network.cascade_probs is None else ", keeping the highest probability"
    changes = {
        f"merged {counted(repeats, repeat)}{rule}": repeats,
        f"dropped {counted(loops, 'self-loop')}": loops,
        f"kept {counted(isolated, 'isolated node')}": isolated,
    }
    return [words for words, count in changes.items() if count]
