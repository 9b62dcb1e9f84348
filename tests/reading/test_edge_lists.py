import bz2
import gzip
import lzma
import zipfile

import networkx as nx
import openpyxl
import pandas as pd
import pytest

from nrmab_envs.errors import InputError
from nrmab_envs.reading import read_graph, read_network

# The sample has a person called NA on purpose. Warnings are asserted in test_survey_files.py.
pytestmark = pytest.mark.filterwarnings("ignore::nrmab_envs.reading.ReadingWarning")

CLEAN = "source,target,probability\nZoé 1,007,0.25\n007,NA,0.5\nNA,Q 4,0.125\n"
CHANCES = {frozenset(["Zoé 1", "007"]): 0.25, frozenset(["007", "NA"]): 0.5, frozenset(["NA", "Q 4"]): 0.125}
SEMICOLONS = CLEAN.replace(",", ";")


def chances(graph):
    return {frozenset(ends): p for *ends, p in graph.edges(data="cascade_prob")}


def edges(graph):
    return " ".join(sorted("-".join(sorted(edge)) for edge in graph.edges))


SAVED_AS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "no-break spaces": CLEAN.replace(" ", "\xa0"),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "percentages": CLEAN.replace("0.25", "25%").replace("0.5", "50 %").replace("0.125", "12.5%"),
    "pipes": CLEAN.replace(",", " | "),
    "excel hint": "sep=;\n" + SEMICOLONS,
    "titles": "Contacts, by ward\nExported:,2024-01-31\n\n" + CLEAN,
    "empty rows and columns": CLEAN.replace("\n", ",,\n \n,,,\n"),
    "comments": '# it says "hello\n' + CLEAN.replace("\nNA", "\n% more\n#A,B,1\nNA"),
    "commented header": "# " + CLEAN,
    "units and totals": CLEAN.replace("probability\n", "probability\n(id),(id),(0-1)\n") + "Total,,0.875\n",
    "joined files": CLEAN + CLEAN,
    "reordered": "Cascade_Prob,Note,To ID,From ID\n0.25,x,007,Zoé 1\n0.5,,NA,007\n0.125,y,Q 4,NA",
    "r": '"from" "to" "p"\n"1" "Zoé 1" "007" 0.25\n"2" "007" "NA" 0.5\n"3" "NA" "Q 4" 0.125\n',
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_every_way_of_saving_gives_the_same_network(file, way):
    graph = read_network(file(SAVED_AS[way]))
    assert chances(graph) == CHANCES
    assert len(graph) == 4


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a b", "a-b"),
        ("a,b\nc,d\n", "a-b c-d"),
        ("1 2\n2 3\n3 1\n", "1-2 1-3 2-3"),
        ("1 2\n2 1\n", "1-2"),
        ("  1   2\n2\t3 # a remark\n", "1-2 2-3"),
        ("1 2\t0.5\n2 3\t0.1\n", "1-2 2-3"),
        ("1 2 0,5\n2 3 0,1\n", "1-2 2-3"),
        ("0 1 0.5\n1 2 0.3\n2 0 0.1\n", "0-1 0-2 1-2"),
        ("0 1 1\n1 2 1\n2 3 1\n", "0-1 1-2 2-3"),
        ("0 1 4\n0 2 5\n1 2 3\n2 3 1\n", "0-1 0-2 1-2 2-3"),
        ("a,b,3\nb,c,4\n", "a-b b-c"),
        ("a,b,friend\nb,c,kin\n", "a-b b-c"),
        ("20 1 2\n40 2 3\n40 1 2\n60 3 4\n", "1-2 2-3 3-4"),
        ("20 1 2 X X\n40 2 3 X Y\n", "1-2 2-3"),
        ("2024-01-31 10:00,a,b\n2024-01-31 10:05,b,c\n", "a-b b-c"),
        ("t i j\n1 1 2\n2 2 3\n", "1-2 2-3"),
        ("".join(f"{i} {i % 3} {(i + 1) % 3}\n" for i in range(10)), "0-1 0-2 1-2"),
        ("0,a,b\n1,b,c\n", "a-b b-c"),
        (",0,1\n0,a,b\n1,b,c\n", "a-b b-c"),
        (",0,1\n0,1,2\n1,2,3\n", "1-2 2-3"),
        ("giver,taker\nP1,P2\nP2,P3\n", "P1-P2 P2-P3"),
        ("giver,taker,weight\na,b,2\nb,c,3\n", "a-b b-c"),
        ("node1,node2\na,b\n", "a-b"),
        ("node1,node2\nnode3,node4\n", "node1-node2 node3-node4"),
        ("u,v\nv,w\n", "u-v v-w"),
        ("Contacts\n\na,b\nb,c\n", "a-b b-c"),
        ('"A, x","B, y"\n"B, y",C\n', "A, x-B, y B, y-C"),
        ("A, x\tB, y\nB, y\tC, z\n", "A, x-B, y B, y-C, z"),
        ("from,to\n#1,#2\n#2,#3\n", "#1-#2 #2-#3"),
        ("from,to\n=1+1,<b>\n", "<b>-=1+1"),
        ("3 2\n1 2\n2 3\n", "1-2 2-3"),
        ("3 2\n0 1 0.5\n1 2 0.5\n", "0-1 1-2"),
    ],
)
def test_layouts(file, text, expected):
    graph = read_network(file(text))
    assert edges(graph) == expected
    assert not list(nx.isolates(graph))
    assert set(chances(graph).values()) == {None}


@pytest.mark.parametrize(
    ("content", "hint", "options", "expected"),
    [
        ("é,b\nb,é".encode("cp1252"), "--encoding cp1252", {"encoding": "cp1252"}, "b-é"),
        ("a,b".encode("utf-16-le"), "--encoding utf-16-le", {"encoding": "utf-16-le"}, "a-b"),
        ("a:b\nb:c", "--separator", {"separator": ":"}, "a-b b-c"),
        ("9 1 2\n8 3 4\n", "--columns", {"columns": (2, 3)}, "1-2 3-4"),
        ("1 1 2\n1 2 3\n2 1 3\n2 1 2\n", "--columns", {"columns": "2,3"}, "1-2 1-3 2-3"),
        ("x,y,z\n1,2,3\n", "--columns", {"columns": "Z, x"}, "1-3"),
        ("who,whom\na,b\nb,c\nc,a", "--header", {"header": True}, "a-b a-c b-c"),
        ("x,y\na,b\nb,c\nc,a", "--no-header", {"header": False}, "a-b a-c b-c x-y"),
        ("3 9\n0 1\n1 2", "file is whole", {"header": True}, "0-1 1-2"),
        ("0,1,1,0\n1,0,0,1\n", "--format edges", {"format": "edges", "columns": "1,2"}, "0-1"),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(file, content, hint, options, expected):
    with pytest.raises(InputError, match=hint):
        read_network(file(content))
    assert edges(read_network(file(content), **options)) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("from,to\n", "no rows below"),
        ("i,j,tie\na,b,1\na,c,0\nb,c,maybe\n", "row 4, column 'tie': 'maybe' does not say"),
        ("name,s1,s2,s3\na,1,0,1\nb,0,1,oops\nc,1,1,0\nd,0,0,1\n", "'oops' is not a weight"),
        ("from,to\n,a\n,b\n", "no row with names in both"),
        ("target,probability\na,0.5\nb,0.1\n", "which two columns"),
        ("A x B y\nB y C z\n", "which two columns"),
        ("0 1 2 3\n0 2\n2 3\n3 4\n4", "one edge in each row"),
        ('from,to\na,b\n"c,d\ne,f\n', "row 3: cannot split"),
        ("from,to\na,b\nC, x,d\n", "row 3: there are more cells"),
        ("from,to\na,b\n#REF!,c\n", "row 3, column 'from': '#REF!' is a spreadsheet error"),
        ("from,to,p\n\n# note\na,b,1.5\n", "row 4, column 'p': '1.5' is not a probability"),
        ("% bip unweighted\n1 1\n1 2\n", "two kinds of node"),
        ('{"nodes": [], "links": []}', "looks like JSON"),
    ],
)
def test_a_faulty_file_names_its_cause(file, text, cause):
    with pytest.raises(InputError, match=cause):
        read_network(file(text))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"colums": "1,2"}, "Did you mean 'columns'"),
        ({"columns": "1"}, "must name two columns"),
        ({"columns": "1,source"}, "two different"),
        ({"columns": "1,9"}, "has no column '9'"),
        ({"probability": "weight"}, "has no column 'weight'"),
        ({"format": "csv"}, "Unknown format"),
        ({"encoding": "none"}, "Unknown encoding"),
        ({"separator": "ab"}, "one character"),
        ({"header": 0}, "True or False"),
    ],
)
def test_bad_options(file, options, cause):
    with pytest.raises(InputError, match=cause):
        read_network(file(CLEAN), **options)


def test_the_summary_accounts_for_every_row(file):
    reading = read_graph(file("from,to,weight,p\na,b,7,0.1\nb,a,7,0.3\nc,c,7,1\nd,,,\n"))
    assert reading.content.labels == ("a", "b", "c", "d")
    assert reading.content.cascade_probs.tolist() == [0.3]
    assert reading.summary.split(": ", 1)[1].split("; ") == [
        "4 nodes, 1 edge",
        "merged 1 repeated or reversed edge, keeping the highest probability",
        "dropped 1 self-loop",
        "kept 2 isolated nodes",
        "took the ends from columns 'from', 'to'",
        "found no pair in 1 of the rows",
        "took probabilities from column 'p'",
        "ignored column 'weight'",
        "let every tie pass both ways (see --directed).",
    ]


def test_a_weight_is_a_probability_only_on_request(file):
    path = file("from,to,Weight\na,b,0.5\n")
    assert read_network(path).edges["a", "b"] == {}
    for probability in ("weight", 3):
        assert read_network(path, probability=probability).edges["a", "b"] == {"cascade_prob": 0.5}


def test_a_count_of_nodes_brings_the_isolated_ones(file):
    assert sorted(read_network(file("5 2\n0 1\n1 3\n"))) == list("01234")


def test_messages_escape_what_a_terminal_would_interpret(file):
    assert read_graph(file("from,to,\x1b[2J\na,b,c")).summary.isprintable()
    with pytest.raises(InputError) as error:
        read_graph(file("from,to,p\na,b,\x1b[2J"))
    assert str(error.value).isprintable()


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("writer", ["to_csv", "to_excel"])
def test_what_pandas_writes(tmp_path, writer, index):
    frame = pd.DataFrame([[*ends, p] for ends, p in CHANCES.items()], columns=["giver", "taker", "prob"])
    getattr(frame, writer)(tmp_path / "edges.xlsx", index=index)
    assert chances(read_network(tmp_path / "edges.xlsx")) == CHANCES


def test_a_zip_of_one_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "edges.zip", "w") as archive:
        archive.writestr("edges.csv", CLEAN)
    assert chances(read_network(tmp_path / "edges.zip")) == CHANCES


def test_choosing_a_sheet(workbook):
    first, second = [["from", "to"], [1, 2.0]], [["from", "to"], ["a", "b"]]
    assert edges(read_network(workbook(People=first, Contacts=second))) == "a-b"
    path = workbook(May=first, June=second)
    with pytest.raises(InputError, match=r"'May', 'June' with sheet='NAME' \(--sheet NAME\)"):
        read_network(path)
    assert edges(read_network(path, sheet="may")) == "1-2"


def test_a_workbook_is_read_as_it_is_shown(workbook):
    path = workbook(One=[["from", "to"], [7, 8]])
    book = openpyxl.load_workbook(path)
    book["One"]["A2"].number_format = "000"
    book.save(path)
    assert edges(read_network(path)) == "007-8"
    with pytest.raises(InputError, match=r"row 3, column B: the formula '=A2' has no saved result"):
        read_network(workbook(One=[["from", "to"], [7, 8], [9, "=A2"]]))


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("giver,taker\nAa,Bb\nBb,Cc", "--header"),
        ("person,value\nA,1\nB,2\nC,1", "--columns"),  # A sheet of people.
        ("1 2 3 4\n2 3\n3 4 5", "--columns"),  # An adjacency list.
    ],
)
def test_lookalikes_are_questioned(file, text, option):
    with pytest.raises(InputError, match=option):
        read_graph(file(text))


def test_doubtful_names_are_kept_and_mentioned(file):
    reading = read_graph(file("Aa,Bb\nCc,N/A"))
    assert "4 nodes, 2 edges" in reading.summary and "not a header" in reading.summary
    assert [doubt.code for doubt in reading.doubts] == ["code-for-nobody"]
