"""Direction in users' networks, and a column of chances with no header."""

import json
import warnings

import gymnasium
import networkx as nx
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec

from nrmab_envs import InputError, ReadingWarning, make_instance, read_network, read_schedule
from nrmab_envs.multiagent import parallel_env
from nrmab_envs.reading import ReadOptions, read_graph

pytestmark = pytest.mark.filterwarnings("error")

GRAPHML = (
    '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph edgedefault="{}"><node id="a"/><node id="b"/>'
    '<node id="c"/><edge source="b" target="a" {}/><edge source="b" target="c" {}/></graph></graphml>'
)
GEXF = (
    '<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2"><graph defaultedgetype="{}"><nodes><node id="a"/>'
    '<node id="b"/><node id="c"/></nodes><edges><edge id="0" source="b" target="a" {}/>'
    '<edge id="1" source="b" target="c" {}/></edges></graph></gexf>'
)
PAJEK = '*Vertices 3 / 1 "a" / 2 "b" / 3 "c" / '
MTX = "%%MatrixMarket matrix coordinate pattern "


def node_link(first=(), **graph):
    links = [{"source": "b", "target": "a", **dict(first)}, {"source": "b", "target": "c"}]
    return json.dumps({**graph, "nodes": [{"id": name} for name in "abc"], "links": links})


# Each is a file, in which " / " ends a line; its arcs; and whether it shows a direction that matters.
SOURCES = {
    "each pair once": ("from,to / b,a / b,c", "ba bc", False),
    "each pair twice": ("from,to / a,b / b,a", "ab ba", False),
    "some pairs twice": ("from,to / a,b / b,a / c,b", "ab ba cb", True),
    "unequal chances": ("from,to,p / a,b,0.1 / b,a,0.2", "ab ba", True),
    "equal chances": ("from,to,p / a,b,0.1 / b,a,0.1", "ab ba", False),
    "target first": ("target,source / a,b / c,b", "ba bc", False),
    "dyads asked once": ("i,j,tie / a,b,1 / a,c,0 / b,c,1", "ab bc", False),
    "dyads asked twice": ("i,j,tie / a,b,1 / b,a,0 / b,c,1 / c,b,0", "ab bc", True),
    "Gephi, directed": ("Source,Target,Type / b,a,Directed / b,c,Directed", "ba bc", True),
    "Gephi, undirected": ("Source,Target,Type / b,a,Undirected / b,c,Undirected", "ab ba bc cb", False),
    "Gephi, mixed": ("Source,Target,Type / b,a,Undirected / b,c,Directed", "ab ba bc", True),
    "another Type": ("Source,Target,Type / b,a,kin / b,c,mutual", "ba bc", False),
    "SNAP, directed": ("# Directed graph: x.txt / # FromNodeId\tToNodeId / 2\t1 / 2\t3", "21 23", True),
    "SNAP, undirected": ("# Undirected graph: x.txt / # FromNodeId\tToNodeId / 2\t1 / 2\t3", "12 21 23 32", False),
    "KONECT": ("% sym unweighted / % 2 3 3 / 2 1 / 2 3", "12 21 23 32", False),
    "matrix": (",a,b,c / a,0,0,0 / b,1,0,1 / c,0,0,0", "ba bc", True),
    "matrix, rows reordered": (",a,b,c / c,0,0,0 / a,0,0,0 / b,1,0,1", "ba bc", True),
    "symmetric matrix": (",a,b,c / a,0,1,0 / b,1,0,1 / c,0,1,0", "ab ba bc cb", False),
    "unequal weights": (",a,b,c / a,0,2,0 / b,3,0,0 / c,0,0,0", "ab ba", False),
    "upper triangle": (",a,b,c / a,0,1,0 / b,0,0,1 / c,0,0,0", "ab bc", False),
    "lower triangle": (",a,b,c / a / b,1 / c,0,1", "ba cb", False),
    "nominations": ("id,friend1,friend2 / a,, / b,a,c / c,,", "ba bc", True),
    "returned nominations": ("id,friend1,friend2 / a,b, / b,a,c / c,b,", "ab ba bc cb", False),
    "adjacency list": ("a: b, c / b: c / c:", "ab ac bc", False),
    "adjacency list, some twice": ("a: b, c / b: a / c:", "ab ac ba", True),
    "memberships": ("person,household / a,H1 / b,H1 / c,H2", "ab ba", False),
    "Pajek arcs": (PAJEK + "*Arcs / 1 2 / 2 3", "ab bc", True),
    "Pajek edges": (PAJEK + "*Arcs / *Edges / 2 1", "ab ba", False),
    "Pajek, mixed": (PAJEK + "*Arcslist / 2 3 / *Edgeslist / 1 2 3", "ab ac ba bc ca", True),
    "Pajek matrix": (PAJEK + "*Matrix / 0 0 0 / 1 0 1 / 0 0 0", "ba bc", True),
    "DL matrix": ("dl n=3 / data: / 0 0 0 / 1 0 1 / 0 0 0", "21 23", True),
    "DL half": ("dl n=3 format=lowerhalf / data: / 0 / 1 0 / 0 0 0", "12 21", False),
    "DL edge list": ("dl n=3 format=edgelist1 / data: / 2 1 / 2 3", "21 23", False),
    "DL node list": ("dl n=3 format=nodelist1 / data: / 2 1 3 / 1 2", "12 21 23", True),
    "VNA": ("*Tie data / from to / b a / a b / b c", "ab ba bc", True),
    "mtx, general": (MTX + "general / 3 3 2 / 2 1 / 2 3", "21 23", True),
    "mtx, symmetric": (MTX + "symmetric / 3 3 1 / 2 1", "12 21", False),
    "GraphML, mixed": (GRAPHML.format("directed", 'directed="false"', ""), "ab ba bc", True),
    "GraphML, mixed the other way": (GRAPHML.format("undirected", "", 'directed="true"'), "ab ba bc", True),
    "GEXF, mixed": (GEXF.format("undirected", "", 'type="directed"'), "ab ba bc", True),
    "GEXF, mutual": (GEXF.format("directed", 'type="mutual"', ""), "ab ba bc", True),
    "D3": (node_link(), "ba bc", False),
    "graphology, mixed": (node_link({"undirected": True}, options={"type": "mixed"}), "ab ba bc", True),
}


def arcs(graph):
    return " ".join(sorted(f"{u}{v}" for u, v in graph.edges))


def arcs_of(instance):
    assert instance.directed
    pairs = (f"{instance.labels[u]}{instance.labels[v]}" for u, v in instance.edges)
    return dict(zip(pairs, instance.cascade_probs.tolist(), strict=True))


def with_warnings(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call()
    return result, [str(each.message) for each in caught if each.category is ReadingWarning]


@pytest.mark.parametrize(("text", "expected", "matters"), SOURCES.values(), ids=SOURCES)
def test_direction_is_kept_reversed_or_dropped_aloud(file, text, expected, matters):
    path = file(text.replace(" / ", "\n"))
    kept = read_network(path, directed=True)
    assert type(kept) is nx.DiGraph and arcs(kept) == expected
    assert nx.utils.graphs_equal(read_network(path, directed=True, reverse=True), kept.reverse())

    dropped, said = with_warnings(lambda: read_network(path))
    assert type(dropped) is nx.Graph and list(dropped) == list(kept)
    assert set(map(frozenset, dropped.edges)) == set(map(frozenset, kept.edges))
    assert len(said) == matters and all("directed=True (--directed)" in each for each in said)
    assert nx.utils.graphs_equal(read_network(path, directed=False), dropped)


def write_json(graph, path):
    path.write_text(json.dumps(nx.node_link_data(graph)))


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gexf, nx.write_gml, nx.write_pajek, write_json])
def test_what_networkx_writes_comes_back(tmp_path, write, directed):
    graph = nx.relabel_nodes(nx.gnm_random_graph(12, 40, seed=1, directed=directed), "p{}".format)
    nx.set_edge_attributes(graph, {edge: (i + 1) / 64 for i, edge in enumerate(graph.edges)}, "weight")
    write(graph, tmp_path / "graph")
    found = read_network(tmp_path / "graph", directed=True, probability="weight")
    assert set(found.edges(data="cascade_prob")) == set(graph.to_directed().edges(data="weight"))
    assert len(with_warnings(lambda: read_network(tmp_path / "graph", probability="weight"))[1]) == directed


def test_data_frames():
    graph = nx.relabel_nodes(nx.gnm_random_graph(8, 25, seed=2, directed=True), "p{}".format)
    for frame in (nx.to_pandas_edgelist(graph), nx.to_pandas_adjacency(graph)):
        assert set(read_network(frame, directed=True).edges) == set(graph.edges)
        with pytest.warns(ReadingWarning, match="In the DataFrame: Direction was dropped"):
            read_network(frame)


def test_columns_give_the_order_of_the_ends(file):
    path = file("giver,taker\na,b\nc,b\n")
    assert arcs(read_network(path, columns="taker,giver", directed=True)) == "ba bc"
    assert list(read_network(path, columns="taker,giver")) == ["a", "b", "c"]


def test_the_summary_says_which_way_arcs_run(file):
    def summary(text, **options):
        return read_graph(file(text), ReadOptions(**options)).summary

    survey = "id,friend1,friend2\na,,\nb,a,c\nc,,\n"
    kept, turned = summary(survey, directed=True), summary(survey, directed=True, reverse=True)
    assert "3 nodes, 2 arcs" in kept and "from the namer to the named" in kept and "reverse=True (--reverse)" in kept
    assert "from the named to the namer" in turned and "--reverse" not in turned
    assert "--reverse" in summary("id,infector\na,\nb,a\nc,a\n", directed=True)
    assert "--directed" in summary("to,from\na,b\n")
    assert summary("to,from\na,b\na,b\nb,a\n", directed=True).count("from column 'from' to column 'to'") == 1
    assert "merged 1 repeated arc;" in summary("to,from\na,b\na,b\nb,a\n", directed=True)
    assert "merged" not in summary("person,household\na,H1\nb,H1\n", directed=True)


ARCS = {"ab": 0.5, "ba": 0.25, "cb": 0.75}
DIGRAPH = nx.DiGraph([(*pair, {"p": p}) for pair, p in ARCS.items()])
MAKERS = {
    "make_instance": make_instance,
    "make": lambda **options: gymnasium.make("NRMAB-v0", **options).unwrapped.instance,
    "make_vec": lambda **options: gymnasium.make_vec("NRMAB-v0", 3, **options).unwrapped.instance,
    "PettingZoo": lambda **options: parallel_env(**options).instance,
}


@pytest.fixture(params=["file", "networkx"])
def graph(request, file):
    return file("from,to,p\na,b,0.5\nb,a,0.25\nc,b,0.75\n") if request.param == "file" else DIGRAPH


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_every_maker_takes_direction(make, graph):
    assert arcs_of(make(graph=graph, directed=True)) == ARCS
    assert arcs_of(make(graph=graph, directed=True, reverse=True)) == {pair[::-1]: p for pair, p in ARCS.items()}
    instance, (said,) = with_warnings(lambda: make(graph=graph))
    assert "1 one-way tie, such as from 'c' to 'b'" in said and "0.5 from 'a' to 'b' and 0.25 back" in said
    assert not instance.directed and list(instance.cascade_probs) == [0.5, 0.75]
    assert make(graph=graph, directed=False) == instance


def test_an_env_that_draws_many_instances_warns_once(graph):
    def play():
        env = gymnasium.make_vec("NRMAB-v0", 2, graph=graph, instance_seed=range(100))
        return [env.reset(seed=seed) for seed in range(3)]

    assert len(with_warnings(play)[1]) == 1


def test_an_undirected_graph_gives_an_arc_each_way():
    assert arcs_of(make_instance(graph=nx.Graph([("a", "b", {"p": 0.5})]), directed=True)) == {"ab": 0.5, "ba": 0.5}
    assert make_instance(graph=nx.empty_graph(2, nx.DiGraph)).n == 2


def test_an_instance_keeps_its_direction_unless_one_is_given(tmp_path):
    instance, path = make_instance(graph=DIGRAPH, directed=True), tmp_path / "saved.nrmab"
    instance.save(path)
    assert arcs(read_network(path)) == "ab ba cb" and type(read_network(path, directed=False)) is nx.Graph
    for source in (instance, path):
        assert make_instance(graph=source) == instance == make_instance(graph=source, directed=True)
        assert make_instance(graph=source, directed=False) == make_instance(graph=DIGRAPH, directed=False)
        turned = gymnasium.make("NRMAB-v0", graph=source, directed=True, reverse=True).unwrapped.instance
        assert arcs_of(turned) == {"ba": 0.5, "ab": 0.25, "bc": 0.75}


@pytest.mark.parametrize("options", [{}, {"directed": False}, {"directed": True}, {"directed": True, "reverse": True}])
def test_a_spec_survives_json(graph, options):
    env, _ = with_warnings(lambda: gymnasium.make("NRMAB-v0", graph=graph, **options))
    spec = EnvSpec.from_json(env.spec.to_json())
    assert with_warnings(lambda: gymnasium.make(spec))[0].unwrapped.instance == env.unwrapped.instance


def test_refusals_name_the_remedy(file):
    path = file("t,i,j\n1,a,b\n2,b,c\n")
    for call, remedy in [
        (lambda: read_network(path, reverse=True), r"Pass directed=True \(--directed\) too"),
        (lambda: make_instance(graph=DIGRAPH, reverse=True), r"Pass directed=True \(--directed\) too"),
        (lambda: read_network(path, directed="no"), "True or False"),
        (lambda: make_instance(directed=True, reverse=True), "graph="),
        (lambda: make_instance("NRMAB-Tiny-v0", reverse=True), "graph="),
        (lambda: make_instance(graph=make_instance(nodes=5), probability=3), "Leave probability out"),
        (lambda: read_schedule(path, 1, directed=True), "Leave directed out"),
    ]:
        with pytest.raises(InputError, match=remedy):
            call()


CHANCES = "4 3\n0 1 0.5\n2 1 0.25\n2 3 1.0\n"


def test_unnamed_chances_are_used_with_direction(file):
    expected = {"01": 0.5, "21": 0.25, "23": 1}
    assert arcs_of(make_instance(graph=file(CHANCES), directed=True)) == expected
    assert read_network(file(CHANCES), directed=True).edges["2", "1"] == {"cascade_prob": 0.25}
    assert read_network(file(CHANCES), directed=True, probability="").edges["2", "1"] == {}
    assert read_network(pd.DataFrame([["a", "b", 0.5], ["c", "b", 0.25]]), directed=True).size("cascade_prob") == 0.75


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_unnamed_chances_are_otherwise_mentioned(file, make):
    path = file(CHANCES)
    instance, (said,) = with_warnings(lambda: make(graph=path))
    assert "probability=3 (--probability 3)" in said and len(set(instance.cascade_probs)) == 1
    assert make(graph=path, probability="") == instance
    assert list(make(graph=path, probability=3).cascade_probs) == [0.5, 0.25, 1]
    assert list(make(graph=path, cascade_prob=0.3).cascade_probs) == [0.3] * 3


def test_a_slip_among_unnamed_chances_is_reported(file):
    with pytest.raises(InputError, match=r"row 2, column 3: '#DIV/0!' is not a probability.*probability=''"):
        read_network(file("1,2,0.5\n2,3,#DIV/0!\n3,4,0.25\n4,2,0.1\n"), directed=True, columns="1,2")


@pytest.mark.parametrize("text", ["a b 1\nb c 1\n", "a b 0.5\nb c 2.5\n", "from,to,weight\na,b,0.5\nb,c,0.2\n"])
def test_other_numbers_are_not_taken_for_chances(file, text):
    for directed in (None, True):
        assert read_network(file(text), directed=directed).edges["a", "b"] == {}
