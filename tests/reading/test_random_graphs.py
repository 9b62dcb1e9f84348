"""Random graphs, written in every layout and dialect, come back as they were or are refused."""

import csv
import io
import json
import random
import warnings
from itertools import combinations

import networkx as nx
import pytest

from nrmab_envs.errors import InputError
from nrmab_envs.reading import ReadOptions, read_graph

FIRST_NAMES = [start + end for start in ("Ad", "El", "Kim", "Lu", "Rav", "Tam") for end in ("a", "i", "o", "en")]
IDS = {
    "from 0": lambda n, rng: [str(i) for i in range(n)],
    "from 1": lambda n, rng: [str(i + 1) for i in range(n)],
    "shuffled": lambda n, rng: [str(i + 1) for i in rng.sample(range(n + 5), n)],
    "large": lambda n, rng: [str(i) for i in rng.sample(range(1000, 3000), n)],
    "padded": lambda n, rng: [f"{i + 1:03}" for i in range(n)],
    "coded": lambda n, rng: [f"P{i + 1}" for i in range(n)],
    "names": lambda n, rng: rng.sample(FIRST_NAMES, n),
    "full names": lambda n, rng: [f"{name} Díaz" for name in rng.sample(FIRST_NAMES, n)],
}


def edge_rows(graph, rng):
    """The edges, in order or shuffled. An edge list cannot show the nodes without any."""
    graph.remove_nodes_from(list(nx.isolates(graph)))
    rows = [list(edge) for edge in graph.edges]
    return rows if rng.random() < 0.5 else [rng.sample(row, 2) for row in rng.sample(rows, len(rows))]


def edge_list(header, before=lambda i, rng: [], after=lambda i, rng: []):
    def write(graph, rng):
        rows = [[*before(i, rng), *row, *after(i, rng)] for i, row in enumerate(edge_rows(graph, rng))]
        return [header.split(), *rows] if header else rows

    return write


def dyads(header, yes, no):
    def write(graph, rng):
        return [header.split(), *([u, v, yes(rng) if graph.has_edge(u, v) else no] for u, v in combinations(graph, 2))]

    return write


def matrix(top=None, left=None, corner="", yes=lambda rng: 1, no=0, diagonal=None, half=False):
    """`top` and `left` turn a node's name and its number into a label. Without a `corner`, the header is short."""

    def write(graph, rng):
        nodes, weights = list(graph), {frozenset(edge): yes(rng) for edge in graph.edges}
        rows = [[weights.get(frozenset((u, v)), no) for v in nodes] for u in nodes]
        for i, row in enumerate(rows):
            row[i] = no if diagonal is None else diagonal
            row[:i] = [no] * i if half else row[:i]
            row[:0] = [left(nodes[i], i)] if left else []
        if top:
            rows.insert(0, [corner] * bool(left and corner is not None) + [top(v, i) for i, v in enumerate(nodes)])
        label = as_named if as_named in (top, left) else left or top or (lambda name, i: str(i))
        named = nx.relabel_nodes(graph, {v: label(v, i) for i, v in enumerate(nodes)})
        graph.clear()
        graph.update(named)
        return rows

    return write


def as_named(name, i):
    return name


def nominated(graph, rng):
    """Each node's contacts, where an edge is named from one end or from both."""
    named = {v: [] for v in graph}
    for edge in graph.edges:
        for u, v in rng.sample([edge, edge[::-1]], rng.choice([1, 1, 2])):
            named[u].append(v)
    return named


def nominations(person, contact, nobody="", facts=False):
    def write(graph, rng):
        named = nominated(graph, rng)
        width = max(2, *map(len, named.values()))
        rows = [[person, *["age", "sex"] * facts, *(contact.format(i + 1) for i in range(width))]]
        for u, others in named.items():
            about = [rng.randint(9, 14), rng.randint(1, 2)] * facts
            rows.append([u, *about, *others, *[nobody] * (width - len(others))])
        return rows

    return write


def lists(header, mark):
    return lambda graph, rng: [header.split(), *([u, mark.join(vs)] for u, vs in nominated(graph, rng).items())]


def memberships(shape):
    def write(graph, rng):
        groups = [*nx.find_cliques(graph)]
        if shape == "long":
            return [["person", "group"], *([v, i + 1] for i, group in enumerate(groups) for v in group)]
        if shape == "groups":
            return [["household", "members"], *([f"H{i}", "; ".join(group)] for i, group in enumerate(groups))]
        return [
            ["id", *(f"club{i + 1}" for i in range(len(groups)))],
            *([v, *(int(v in g) for g in groups)] for v in graph),
        ]

    return write


def pajek(graph, rng):
    number = {v: i + 1 for i, v in enumerate(graph)}
    lines = ["*Network one", f"*Vertices {len(graph)}", *(f'{i} "{v}"' for v, i in number.items()), "*Edges"]
    lines += [f"{number[u]} {number[v]}" for u, v in graph.edges]
    return "\n".join([*lines, "", "*Partition sex", f"*Vertices {len(graph)}", *"1" * len(graph)])


def ucinet(graph, rng):
    form, is_embedded = rng.choice(["edgelist1", "nodelist1", "fullmatrix", "lowerhalf"]), rng.random() < 0.5
    word = {v: f'"{v}"' if is_embedded else str(i + 1) for i, v in enumerate(graph)}
    if form == "edgelist1":
        rows = [[word[u], word[v]] for u, v in graph.edges]
    elif form == "nodelist1":
        rows = [[word[u], *map(word.get, others)] for u, others in nominated(graph, rng).items()]
    else:
        rows = [[str(int(graph.has_edge(u, v))) for v in graph] for u in graph]
        rows = [row[: i + 1] for i, row in enumerate(rows)] if form == "lowerhalf" else rows
        rows = (
            [list(word.values()), *([word[v], *row] for v, row in zip(graph, rows, strict=True))]
            if is_embedded
            else rows
        )
    labels = ",".join(f'"{v}"' for v in graph)
    head = f"dl n={len(graph)} format = {form}\nlabels:\n{labels}\n{'labels embedded' * is_embedded}\ndata:\n"
    return head + "\n".join(map(" ".join, rows))


def d3(graph, rng):
    links = [{"source": list(graph).index(u), "target": list(graph).index(v), "value": 1} for u, v in graph.edges]
    return json.dumps({"nodes": [{"name": v, "group": 1} for v in graph], "links": links})


def weight(i, rng):
    return [rng.randint(1, 5)]


def node_link(graph, rng):
    nodes, links = [{"id": v} for v in graph], [{"source": u, "target": v} for u, v in graph.edges]
    return json.dumps({"directed": False, "graph": {}, "nodes": nodes, rng.choice(["links", "edges"]): links})


LAYOUTS = {
    "bare edges": edge_list(""),
    "bare weights": edge_list("", after=weight),
    "bare fractions": edge_list("", after=lambda i, rng: [round(rng.uniform(0.01, 0.99), 2)]),
    "bare times": edge_list("", before=lambda i, rng: [31220 + 20 * (i // 2)]),
    "times and classes": edge_list("", lambda i, rng: [31220 + 20 * i], lambda i, rng: rng.choices(["1A", "2B"], k=2)),
    "named ends": edge_list("source target"),
    "named weights": edge_list("from to weight", after=weight),
    "numbered rows": edge_list("id person1 person2", before=lambda i, rng: [i + 1]),
    "own words": edge_list("lender borrower"),
    "among others": edge_list("day pid_a pid_b minutes", weight, weight),
    "R's edges": edge_list("V1 V2 V3", after=weight),
    "dyads": dyads("ego alter tie", lambda rng: 1, 0),
    "weighted dyads": dyads("i j weight", lambda rng: rng.randint(1, 5), 0),
    "dyads in words": dyads("from to talks", lambda rng: "yes", "no"),
    "bare matrix": matrix(),
    "upper triangle": matrix(half=True),
    "weighted matrix": matrix(yes=lambda rng: rng.randint(1, 5)),
    "labelled matrix": matrix(as_named, as_named),
    "matrix with a corner": matrix(as_named, as_named, "id", diagonal="NA"),
    "matrix with a header": matrix(as_named),
    "matrix with row names": matrix(None, as_named),
    "marked matrix": matrix(as_named, as_named, yes=lambda rng: "x", no=""),
    "R's bare matrix": matrix(lambda name, i: f"V{i + 1}"),
    "R's numbered matrix": matrix(lambda name, i: f"V{i + 1}", lambda name, i: str(i + 1)),
    "R's matrix with row names": matrix(lambda name, i: f"V{i + 1}", as_named),
    "R's table": matrix(as_named, as_named, None),
    "nominations": nominations("id", "friend{}"),
    "nominations among facts": nominations("respondent", "person{}", "NA", facts=True),
    "nominations with codes": nominations("aid", "nom_{}", 99999, facts=True),
    "survey items": nominations("student", "Q7_{}", facts=True),
    "lists": lists("person contacts", ", "),
    "lists in own words": lists("who whom", ";"),
    "adjacency list": lambda graph, rng: [[u, *others] for u, others in nominated(graph, rng).items()],
    "networkx's adjacency list": lambda graph, rng: [line.split("|") for line in nx.generate_adjlist(graph, "|")],
    "SIF": lambda graph, rng: [[u, "knows", *vs] if vs else [u] for u, vs in nominated(graph, rng).items()],
    "long memberships": memberships("long"),
    "wide memberships": memberships("wide"),
    "households": memberships("groups"),
    "Pajek project": pajek,
    "UCINET": ucinet,
    "node-link": node_link,
    "D3": d3,
}


def random_file(layout, seed):
    """A graph, and the bytes of a file that holds it."""
    rng = random.Random(f"{layout} {seed}")
    n = rng.choice([4, 5, 6, 8, 12, 24])
    graph = nx.gnm_random_graph(n, rng.randint(n - 1, min(2 * n, n * (n - 1) // 2 - 1)), seed=rng.randrange(2**32))
    graph = nx.relabel_nodes(graph, dict(enumerate(rng.choice(list(IDS.values()))(n, rng))))
    text = LAYOUTS[layout](graph, rng)
    if not isinstance(text, str):
        out, separator = io.StringIO(), rng.choice(",,;\t| ")
        needs_quotes = separator == " " and any(cell == "" for row in text for cell in row)
        quoting = csv.QUOTE_NONNUMERIC if needs_quotes or rng.random() < 0.3 else csv.QUOTE_MINIMAL
        csv.writer(out, delimiter=separator, quoting=quoting, lineterminator="\n").writerows(text)
        text = out.getvalue()
    return graph, text.replace("\n", rng.choice(["\n", "\r\n", "\r"])).encode(
        rng.choice(["utf-8", "utf-8-sig", "utf-16"])
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_same_graph_or_a_refusal(file, layout):
    refusals = 0
    for seed in range(30):
        written, content = random_file(layout, seed)
        try:
            with warnings.catch_warnings(action="ignore"):  # A warning does not excuse another graph.
                found = read_graph(file(content))
                pinned = read_graph(file(content), ReadOptions(**found.pins))
        except InputError:
            refusals += 1
            continue
        graph = found.content.to_networkx()
        assert nx.utils.graphs_equal(graph, pinned.content.to_networkx()), seed
        assert {doubt.code for doubt in pinned.doubts} <= {doubt.code for doubt in found.doubts}, seed
        assert set(graph) == set(written), seed
        assert set(map(frozenset, graph.edges)) == set(map(frozenset, written.edges)), seed
    assert refusals <= 10
