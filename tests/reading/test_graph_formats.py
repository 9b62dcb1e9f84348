import csv
import os
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.io

from nrmab_envs.errors import InputError
from nrmab_envs.reading import read_graph, read_network

pytestmark = pytest.mark.filterwarnings("ignore:.*Direction was dropped")


def write_matrix_market(graph, path):
    with path.open("wb") as file:
        scipy.io.mmwrite(file, nx.to_scipy_sparse_array(graph), symmetry="symmetric")


def write_shuffled_matrix(graph, path):
    nx.to_pandas_adjacency(graph).iloc[::-1].to_csv(path, sep=";", decimal=",")


WRITERS = {  # How to write a graph, and what its nodes are called.
    "graphml": (nx.write_graphml, "é {}".format),
    "gexf": (nx.write_gexf, "é {}".format),
    "gml": (nx.write_gml, "é {}".format),
    "pajek": (nx.write_pajek, "é {}".format),
    "matrix market": (write_matrix_market, lambda i: str(i + 1)),
    "bare matrix": (lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph)), str),
    "labelled matrix": (lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path), "é {}".format),
    "numbered matrix": (lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path), "{:03}".format),
    "matrix with a header": (lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path, index=False), str),
    "shuffled matrix": (write_shuffled_matrix, "P{}".format),
    "edges with dicts": (nx.write_edgelist, "P{}".format),
}


@pytest.mark.parametrize("nodes", [4, 12])
@pytest.mark.parametrize("form", WRITERS)
def test_what_other_libraries_write(tmp_path, form, nodes):
    write, label = WRITERS[form]
    written = nx.relabel_nodes(nx.gnm_random_graph(nodes - 1, nodes - 1, seed=1), label)
    if form == "edges with dicts":
        written.remove_nodes_from(list(nx.isolates(written)))
    else:
        written.add_node(label(nodes - 1))
    for i, edge in enumerate(written.edges):
        written.edges[edge]["weight"] = (i + 1) / 16
    write(written, tmp_path / "graph")

    plain, weighted = (read_network(tmp_path / "graph", probability=name) for name in (None, "weight"))
    assert not nx.get_edge_attributes(plain, "cascade_prob")
    for graph in (plain, weighted):
        assert set(graph) == set(written)
        assert set(map(frozenset, graph.edges)) == set(map(frozenset, written.edges))
    assert all(p == written.edges[u, v]["weight"] for u, v, p in weighted.edges(data="cascade_prob"))


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gexf, nx.write_gml, nx.write_edgelist])
def test_directions_repeats_and_loops_go_and_named_probabilities_stay(tmp_path, write):
    written = nx.MultiDiGraph()
    written.add_weighted_edges_from([("a", "b", 0.1), ("a", "b", 0.4), ("b", "a", 0.2), ("a", "a", 1.0)], "probability")
    write(written, tmp_path / "graph")
    assert list(read_network(tmp_path / "graph").edges(data="cascade_prob")) == [("a", "b", 0.4)]


GRAPHML = '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{}<graph>{}</graph></graphml>'


@pytest.mark.parametrize(
    ("content", "labels", "edges"),
    [
        ("0 1\n1 0", "01", [[0, 1]]),
        ("0,1,0\n0,0,1\n0,0,0", "012", [[0, 1], [1, 2]]),
        ("Ties\n\nname,a,b,c\na,,1,\nb,1,,\nc,,,", "abc", [[0, 1]]),
        (",a,b,c\na,-,1,0\nb,1,-,0\nc,0,0,-", "abc", [[0, 1]]),
        (",a,b\na,0,1\nb,1,0", "ab", [[0, 1]]),
        ('"a" "b" "c"\n"a" 0 1 0\n"b" 1 0 1\n"c" 0 1 0', "abc", [[0, 1], [1, 2]]),
        ("a,0,1,0\nb,1,0,0\nc,0,0,0", "abc", [[0, 1]]),
        ("%MatrixMarket matrix coordinate pattern general\n3 3 1\n3 1", "123", [[0, 2]]),
        ("*Vertices 4\n*Arcs\n1 2 c Blue\n*Edgeslist\n3 1 2", "1234", [[0, 1], [0, 2], [1, 2]]),
        ('% note\n*vertices 2\n1 "x"\n2 "x"\n*matrix\n0 1\n0 0', "12", [[0, 1]]),
        ("graph [ node [ id 1 ] node [ id 2 ] " + "edge [ source 1 target 2 ] " * 2 + "]", "12", [[0, 1]]),
        (
            ("<?xml version='1.0' encoding='latin-1'?>" + GRAPHML.format("", "<node id='é'/>")).encode("latin-1"),
            "é",
            [],
        ),
        (
            GRAPHML.format(
                '<key id="k" for="node" attr.name="name" attr.type="string"/>',
                '<node id="n0"><data key="k">a</data></node>',
            ),
            "a",
            [],
        ),
    ],
)
def test_dialects(file, content, labels, edges):
    network = read_graph(file(content)).content
    assert network.labels == tuple(labels)
    assert network.edges.tolist() == edges


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (",a,b,c\na,0,1,0\nb,1,0,0\nd,0,0,0", {}, "does not for 'c', 'd'"),
        (",a,b,c\na,0,1,0\nb,1,0,x\nc,0,0,0", {}, "row 3, column 4: 'x' is not a weight"),
        ("0 2 0\n2 0 0\n0 0 0", {"probability": "weight"}, "between '0' and '1' has the weight 2"),
        ("0 1\n1 0", {"probability": "p"}, "--probability weight"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 3", {}, "square"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 3", {}, "Truncated"),
        ("*Vertices 2\n*Edges\n1 3", {}, "row 3: expected two nodes' numbers"),
        ("*Vertices 2\n*Partition x", {}, "row 2: did not expect"),
        ("<graphml><graph>", {}, "as GraphML"),
        (GRAPHML.format("", ""), {}, "has no nodes"),
        (GRAPHML.format("", "<node id='a'/>"), {"probability": "w"}, "no edge attribute 'w'"),
        ("graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 p 3 ] ]", {}, "has the probability '3'"),
        ("a b {'p': 0.5}\nb c {'p': open('x')}", {}, "row 2"),
    ],
)
def test_faults(file, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read_network(file(text), **options)


@pytest.mark.real_network
def test_published_files_need_no_options():
    folder = Path(os.environ.get("NRMAB_DATA_DIR", "")).absolute().parent / "network-files"
    if not (folder / "EXPECTED.tsv").exists():
        pytest.skip("there is no folder network-files beside NRMAB_DATA_DIR")
    for row in csv.DictReader((folder / "EXPECTED.tsv").read_text().splitlines(), delimiter="\t"):
        network = read_graph(folder / row["file"]).content
        assert (len(network.labels), len(network.edges)) == (int(row["nodes"]), int(row["edges"])), row["file"]
