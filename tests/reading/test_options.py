"""No option is ignored, advice can be followed, and the options that `inspect` prints pin a reading."""

import shlex
import tomllib

import pandas as pd
import pytest
from advice import advice, followed, outcome

import nrmab_agents
from nrmab_agents import cli
from nrmab_agents.analysis.findings import Journal
from nrmab_agents.analysis.records.programme import read_programme
from nrmab_envs import InputError
from nrmab_envs.reading import read_log, read_network, read_people

EDGES = "from,to,note\na,b,x\nb,c,y\n"
MATRIX = ",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n"
SURVEY = "id,friend1,friend2\na,b,c\nb,a,\nc,a,\n"
LOG = "week,person,active,treated\n1,a,1,0\n2,a,0,1\n1,b,1,1\n2,b,0,0\n"
GML = 'graph [ node [ id 1 label "Zoë" ] node [ id 2 label "NA" ] node [ id 3 label "Bo" ] edge [ source 1 target 2 ] edge [ source 1 target 3 ] ]'  # noqa: E501


def edges(graph):
    return " ".join(sorted("-".join(sorted(edge)) for edge in graph.edges))


@pytest.mark.parametrize(
    ("read", "text", "option"),
    [
        *((read_network, EDGES, {name: "absent"}) for name in ("tie", "within", "probability")),
        (read_network, EDGES, {"columns": "from,absent"}),
        (read_network, SURVEY, {"tie": "absent"}),
        *(
            (read_log, LOG, {f"{meaning}_column": "absent"})
            for meaning in ("person", "round", "year", "active", "treated", "chance", "group", "eligible", "left")
        ),
        (read_log, LOG, {"within": "absent"}),
        (read_log, "id,week1,week2\na,1,0\n", {"treated_column": "absent"}),
        (read_log, "id,week1,week2\na,1,0\n", {"active_column": "absent"}),
        *(
            (read_people, "id,value\na,1\n", {f"{meaning}_column": "absent"})
            for meaning in ("person", "value", "active")
        ),
    ],
)
def test_an_option_that_names_an_absent_column_is_an_error(file, read, text, option):
    with pytest.raises(InputError, match=r"no column (headed )?'absent'"):
        read(file(text), **option)


@pytest.mark.parametrize(
    ("read", "text", "option"),
    [
        (read_network, EDGES, {"sheet": "edges"}),
        (read_network, EDGES, {"missing": "99"}),
        (read_network, EDGES.encode("utf-16"), {"encoding": "cp1252"}),
        (read_network, SURVEY, {"tie": "friend2"}),
        *((read_network, MATRIX, each) for each in ({"tie": "a"}, {"within": "a"}, {"missing": 9})),
        *(
            (read_network, GML.replace("NA", "Al"), each)
            for each in ({"columns": "1,2"}, {"header": True}, {"separator": ";"})
        ),
        *((read_log, LOG, each) for each in ({"day_first": True}, {"week_start": "sunday"}, {"utc_offset": 3})),
        *(
            (read_log, LOG, each)
            for each in ({"active_codes": "good/poor"}, {"log_sheet": "log"}, {"value_column": "week"})
        ),
        *((read_people, "id\na\n", each) for each in ({"step": 7}, {"treated_late": True}, {"round_column": "id"})),
    ],
)
def test_an_option_without_effect_is_said_to_have_none(file, read, text, option):
    found, doubts = outcome(read, file(text), **option)
    assert not isinstance(found, InputError)
    assert list(doubts) == ["option-unused"] and advice(doubts["option-unused"]) == [option]


def programme(tmp_path, options, **texts):
    for kind, text in texts.items():
        (tmp_path / kind).write_text(text)
    paths, journal = (
        [tmp_path / kind if kind in texts else None for kind in ("graph", "people", "states", "log")],
        Journal(),
    )
    found, doubts = outcome(lambda _: read_programme(*paths, options, journal), None)
    assert [finding.code for finding in journal.findings] == list(doubts)
    return found, list(doubts)


def test_an_option_that_several_files_share_need_suit_only_one(tmp_path):
    texts = {"graph": EDGES.replace(",", ":"), "people": "id\na\nb\nc\n", "log": LOG.replace("person", "mother")}
    options = {"separator": ":", "person_column": "mother"}
    found, doubts = programme(tmp_path, options, **texts)
    assert (list(found.labels), doubts) == (["a", "b", "c"], [])
    assert programme(tmp_path, options | {"sheet": "log"}, **texts)[1] == ["option-unused"]
    for absent in ({"person_column": "father"}, {"within": "father"}, {"group_column": "father"}):
        assert "'father'" in str(programme(tmp_path, options | absent, **texts)[0])


def test_a_sheet_without_a_header_beside_a_log_with_one(tmp_path):
    found, doubts = programme(tmp_path, {"header": False, "person_column": "1"}, people="b,x\na,y\n", log=LOG)
    assert (list(found.labels), found.log.active.tolist(), doubts) == (["b", "a"], [[1, 1], [0, 0]], [])


def test_a_first_row_that_may_be_a_person_is_not_dropped(file):
    sheet, options = followed(read_people, file("101\tNorth\n102\tSouth\n"), person_column=1, header=False)
    assert sheet.labels == ("101", "102")
    error, _ = outcome(read_people, file("101\tNorth\n102\tSouth\n"), person_column=1)
    assert advice(error) == [{"header": True}, {"header": False}]
    assert advice(outcome(read_people, file("101\tNorth\n102\tSouth\n"))[0])[-1] == options


HOMES = [("A", 1, "A", 2), ("A", 1, "B", 1), ("B", 1, "B", 2), ("B", 2, "C", 1), ("C", 1, "C", 2), ("C", 2, "A", 2)]
BETWEEN_HOMES = "A:1-A:2 A:1-B:1 A:2-C:2 B:1-B:2 B:2-C:1 C:1-C:2"


@pytest.mark.parametrize(
    "header", ["h1 m1 h2 m2", "hh ego contact_hh alter", "from_household from to_household to", "casa i casa_amigo j"]
)
def test_each_end_may_have_its_own_household(header):
    (h1, m1, h2, m2), frame = header.split(), pd.DataFrame(HOMES, columns=header.split())
    for given in ({}, {"within": h1}):
        graph, options = followed(read_network, frame, columns=f"{m1},{m2}", **given)
        assert (edges(graph), options["within"]) == (BETWEEN_HOMES, f"{h1},{h2}")
    graph = read_network(frame.assign(village="N"), columns=f"{m1},{m2}", within=f"village,{h1},{h2}")
    assert edges(graph).replace("N:", "") == BETWEEN_HOMES


def test_households_are_matched_with_the_column_that_a_log_has(tmp_path):
    graph = pd.DataFrame(HOMES, columns=["h1", "from", "h2", "to"]).to_csv(index=False)
    found, doubts = programme(tmp_path, {"within": "h1,h2,hh"}, graph=graph, people="hh,id\nB,2\n")
    assert (len(found.labels), found.people.labels, doubts) == (6, ("B:2",), [])


def test_nominations_within_groups_are_not_taken_for_memberships():
    rows = [(g, i, 30 + i, i % 14 + 1, (i + 2 * (i % 5)) % 14 + 1) for g in ("N", "S") for i in range(1, 15)]
    graph, _ = followed(read_network, pd.DataFrame(rows, columns=["group", "id", "age", "net1", "net2"]))
    named = {frozenset((f"{g}:{i}", f"{g}:{j}")) for g, i, _, *others in rows for j in others if j != i}
    assert set(map(frozenset, graph.edges)) == named


@pytest.mark.parametrize("word", ["---", "--", "??", "Refused", "n/a"])
def test_a_skipped_answer_is_nobody(file, word):
    graph, doubts = outcome(read_network, file(f"name,friend1,friend2\nAl,Bo,{word}\nBo,Cy,{word}\nCy,{word},{word}\n"))
    assert (edges(graph), len(graph), doubts) == ("Al-Bo Bo-Cy", 3, {})


def test_a_hub_that_is_no_id_is_doubted_in_any_format(file):
    graph, options = followed(read_network, file(GML))
    assert (edges(graph), options) == ("Bo-Zoë", {"missing": "NA"})
    rows = "".join(f"P{i},{f'P{i + 1}' if i % 3 else 'outsider'}\n" for i in range(15))
    graph, options = followed(read_network, file("from,to\n" + rows))
    assert (graph.number_of_edges(), options) == (10, {"missing": "outsider"})


def test_rsienas_codes_in_a_list_without_a_header(file):
    graph, options = followed(read_network, file("1 2 1 1\n1 3 9 1\n2 3 10 1\n3 4 11 2\n2 4 1 2\n4 9 1 2\n1 9 1 2\n"))
    assert (edges(graph), options) == ("1-2 1-9 2-4 3-4 4-9", {"missing": "9,10", "tie": "3"})


def test_one_of_several_matrices_may_be_chosen(file):
    path = file("dl n=3 nm=2\nlevel labels:\nlike\nfear\ndata:\n0 1 0\n1 0 0\n0 0 0\n0 0 1\n0 0 0\n1 0 0\n")
    assert edges(followed(read_network, path)[0]) == "1-2"
    assert [edges(read_network(path, tie=tie)) for tie in ("fear", 1, "")] == ["1-3", "1-2", "1-2 1-3"]
    with pytest.raises(InputError, match="'like', 'fear'"):
        read_network(path, tie="love")


def test_a_line_list_whose_infectors_are_mostly_elsewhere(file):
    rows = [f"c{i},{i % 3},{i % 2},{i // 9},{f'c{i - 1}' if i == 5 else f'x{i}'}" for i in range(20)]
    graph, options = followed(read_network, file("\n".join(["case_id,generation,fever,cough,infector", *rows])))
    assert (graph.number_of_edges(), options["columns"]) == (20, "case_id,infector")


GRAPHML = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">{keys}
<graph edgedefault="undirected">{nodes}<edge source="{u}" target="n1">{data}</edge></graph></graphml>"""
PLAIN = {"keys": "", "nodes": '<node id="Al"/><node id="n1"/>', "u": "Al", "data": ""}
KEY = '<key id="k" for="edge" attr.name="age" attr.type="{}">{}</key>'
BOX = '<node id="n0" yfiles.foldertype="group"><graph>{}</graph></node>'
DRAWN = '<node id="{}"><data key="g"><y:ShapeNode><y:NodeLabel>{}</y:NodeLabel></y:ShapeNode></data></node>'
GEXF = """<gexf xmlns="http://gexf.net/1.3" version="1.3"><graph mode="dynamic" timeformat="datetime">
<attributes class="edge"><attribute id="0" title="hours" type="{}">{}</attribute></attributes>
<nodes><node id="0" label="Al" start="2024-01-01T09:00:00"/><node id="1" label="n1"/></nodes>
<edges><edge source="0" target="1"><attvalues><attvalue for="0" value="{}"/></attvalues></edge></edges>
</graph></gexf>"""


@pytest.mark.parametrize(
    "text",
    [
        *(
            GRAPHML.format(**PLAIN | {"keys": KEY.format(kind, default), "data": data})
            for kind, default, data in [
                ("int", "", '<data key="k">NA</data>'),
                ("double", "<default/>", ""),
                ("boolean", "", '<data key="k">perhaps</data>'),
                ("list", "", '<data key="undeclared">1</data>'),
            ]
        ),
        GRAPHML.format(
            keys='<key id="g" for="node" yfiles.type="nodegraphics"/>',
            nodes=BOX.format(DRAWN.format("n0::n0", "Al")) + DRAWN.format("n1", "n1"),
            u="n0::n0",
            data="",
        ),
        *(
            GEXF.format(*each)
            for each in [("float", "<default/>", 1), ("integer", "", "1.5"), ("liststring", "", "[a]")]
        ),
    ],
    ids=range(8),
)
def test_attributes_that_are_not_used_never_stop_a_graph_file(file, text):
    graph, doubts = outcome(read_network, file(text))
    assert (edges(graph), len(graph), doubts) == ("Al-n1", 2, {})


def test_inspect_prints_options_that_the_commands_take(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "graph.csv").write_text("Ego's id;Friend 1;Friend 2\n1;2;99\n2;1;3\n3;2;99\n")
    rows = [f"{day}/01/2025,{person},1,{person % 2}" for day in (6, 13, 20) for person in (1, 2, 3)]
    (tmp_path / "log.csv").write_text("\n".join(["Date,ID,Status,Action", *rows]))
    settings = {}
    for name in ("graph.csv", "log.csv"):

        def inspect(*flags, name=name):
            with pytest.raises(SystemExit, match="0"):
                cli.main(["inspect", name, "--no-directed", *flags])
            out, err = capsys.readouterr()
            return out.split("pass:\n")[1].split("\n\n")[0].splitlines(), err

        (flags, _, *toml), _ = inspect()
        assert inspect(*shlex.split(flags)) == ([flags, "Or put in nrmab.toml:", *toml], "")
        settings |= tomllib.loads("\n".join(toml))
    assert settings["missing"] == "99" and settings["day_first"] is True
    with pytest.warns(UserWarning):
        made = nrmab_agents.plan("log.csv", graph="graph.csv", budget=1, **settings)
    assert len(made.chances) == 3 and not {"option-unused", "code-for-nobody"} & {each.code for each in made.findings}
