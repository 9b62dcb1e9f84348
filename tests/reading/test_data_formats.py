"""Stata, SPSS, Parquet, DataFrames, UCINET DL, node-link JSON and Pajek projects, and the formats that are refused."""

import gzip
import io
import json
import pickle
import sys
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io

from nrmab_envs.errors import InputError
from nrmab_envs.reading import ReadingWarning, read_network
from nrmab_envs.reading.tables.ids import canonical, match

SURVEY = pd.DataFrame({"id": [100000, 2, 3, 4], "friend1": [2, 3, 100000, np.nan], "friend2": [3, 4, np.nan, np.nan]})


def edges(graph):
    return " ".join(sorted([*("-".join(sorted(edge)) for edge in graph.edges), *nx.isolates(graph)]))


def write_spss(frame, path, **options):
    pytest.importorskip("pyreadstat").write_sav(frame, str(path), **options)


def write_parquet(frame, path):
    pytest.importorskip("pyarrow")
    frame.to_parquet(path)


@pytest.mark.parametrize(
    "write",
    [
        *(lambda frame, path, v=v: frame.to_stata(path, write_index=False, version=v) for v in (114, 118)),
        lambda frame, path: write_spss(frame, path, variable_value_labels={"friend1": {2: "the teacher"}}),
        write_parquet,
        lambda frame, path: frame.to_excel(path, index=False, engine="openpyxl"),
    ],
)
def test_tables_of_statistics_packages(tmp_path, write):
    write(SURVEY, path := tmp_path / "survey.xlsx")
    assert edges(read_network(path)) == "100000-2 100000-3 2-3 2-4"
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match=r"Save it again|save it again"):
        read_network(path)


def test_columns_that_code_the_same_name_differently(tmp_path):
    frame = pd.DataFrame({"source": ["Al", "Bo"], "target": ["Bo", "Cy"]}, dtype="category")
    frame.to_stata(tmp_path / "edges", write_index=False)
    assert edges(read_network(tmp_path / "edges")) == "Al-Bo Bo-Cy"


def test_parquet_lists_and_the_missing_extra(tmp_path, monkeypatch):
    write_parquet(pd.DataFrame({"person": ["a", "b", "c"], "contacts": [["b", "c"], ["c"], []]}), tmp_path / "lists")
    assert edges(read_network(tmp_path / "lists")) == "a-b a-c b-c"
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"Parquet format.*\.\[formats\]"):
        read_network(tmp_path / "lists")


@pytest.mark.parametrize("label", [int, "P{}".format])
def test_data_frames(label):
    graph = nx.relabel_nodes(nx.path_graph(5), label)
    for frame in (nx.to_pandas_adjacency(graph), nx.to_pandas_edgelist(graph), pd.DataFrame(list(graph.edges))):
        assert edges(read_network(frame)) == edges(nx.relabel_nodes(graph, str))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("dl n 3 format nl1 data:\n1 2 3", "1-2 1-3"),
        ("DL N=3\nFORMAT=UPPERHALF DIAGONAL ABSENT\nLABELS:\na,b,c\nDATA:\n1 0\n1", "a-b b-c"),
        (
            'DL\nN=3\nROW LABELS:\n"a x"\n"b"\n"c"\nCOLUMN LABELS:\n"a x"\n"b"\n"c"\nDATA:\n0 1\n0 0 0 0\n0 0 0',
            "a x-b c",
        ),
        ("dl n=4 format=edgelist1\nlabels embedded:\ndata:\nAl Bo 2\nbo Cy 1\nCy Al 0", "4 Al-Bo Bo-Cy"),
        ('{"nodes": [{"id": 1}, {"id": 2}, {"id": 0}], "links": [{"source": 1, "target": 2.0}]}', "0 1-2"),
        ('{"nodes": [{"name": "1"}, {"name": "0"}, {"name": "2"}], "links": [{"source": 0, "target": 2}]}', "0 1-2"),
        ('[{"from": "a", "to": "b"}, {"from": "b", "to": "c"}]', "a-b b-c"),
        (json.dumps(nx.cytoscape_data(nx.path_graph("abc"))), "a-b b-c"),
        (json.dumps(nx.adjacency_data(nx.path_graph("abc"))), "a-b b-c"),
        (
            "*Partition p\n*Vertices 2\n1\n2\n\n*Network n\n*Vertices 2\n*Arcs\n1 2\n*Vector v\n*Vertices 2\n.5\n.5",
            "1-2",
        ),
    ],
)
def test_dialects(file, text, expected):
    assert edges(read_network(file(text))) == expected


@pytest.mark.parametrize(
    ("text", "expected", "doubt"),
    [
        ("dl n=3 nm=2\ndata:\n0 1 0 0 0 0 0 0 0\n0 0 0 0 0 1 0 0 0", "1-2 2-3", "2 matrices"),
        ("dl nr=3, nc=2\nrow labels:\na b c\ndata:\n1 0\n1 1\n0 1", "a-b b-c", "two modes"),
        ("*Vertices 3 2\n*Matrix\n1\n1", "1-3 2-3", "two modes"),
    ],
)
def test_doubts_point_at_the_caller(file, text, expected, doubt):
    with pytest.warns(ReadingWarning, match=doubt) as caught:
        assert edges(read_network(file(text))) == expected
    assert caught[0].filename == __file__


def test_node_link_probabilities(file):
    graph = read_network(file('{"edges": [{"source": "a", "target": "b", "probability": 0.25}]}'))
    assert graph.edges["a", "b"] == {"cascade_prob": 0.25}


def saved(save):
    save(content := io.BytesIO())
    return content.getvalue()


def zipped(content):
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("mimetype", "")
        archive.writestr("content.xml", "")


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (gzip.compress(b"X\n\0\0\0\3\0\4\3\1"), "R data file"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), "R workspace"),
        (saved(lambda file: scipy.io.savemat(file, {"A": np.eye(2)})), "MATLAB"),
        (saved(lambda file: np.save(file, np.eye(2))), "NumPy array"),
        (saved(lambda file: np.savez(file, np.eye(2))), "NumPy archive"),
        (saved(zipped), "OpenDocument"),
        (pickle.dumps([1]), "pickle"),
        (bytes(range(256)) + bytes(9), "binary file"),
        ('// made by hand\ngraph "G"\n{ a -- b }', "DOT"),
        ("*node data\nid\na", "VNA"),
        ("p edge 2 1\ne 1 2", "DIMACS"),
        ("\n".join(nx.generate_multiline_adjlist(nx.path_graph(3))), "multiline"),
        ("dl n=2\ndata:\n0 1 1", "UCINET DL: 'it has 3 cells, not 4'"),
        ("dl n=2 format=el1\ndata:\n1 3", "3 is not one of its 2 nodes"),
        ('{"nodes": [{"id": "a"}], "links": [{"source": "a", "target": "b"}]}', "names b"),
        ("*Network a\n*Vertices 1\n*Network b\n*Vertices 1", "several networks: 'a', 'b'"),
    ],
    ids=range(16),
)
def test_a_refusal_names_the_format(file, content, name):
    with pytest.raises(InputError, match=name) as error:
        read_network(file(content))
    assert "encoding" not in str(error.value)


def test_ids_match_across_files():
    assert list(map(canonical, ["2.0", "1e+05", "1.5e+00", "007", "007.0", "12e3", "1,000"])) == [
        *("2", "100000", "1.5e+00", "007", "007.0", "12e3", "1,000")
    ]
    assert match(["2", "1e+05", "7", "p1", "aB", "Ab"], ["2.0", 100000, "007", "P1", "ab", "Ab"]).tolist() == [
        0,
        1,
        -1,
        3,
        -1,
        5,
    ]
