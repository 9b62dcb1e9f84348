import contextlib
import gzip
import random
import tracemalloc
import zipfile

import pandas as pd
import pytest

from nrmab_envs.errors import InputError
from nrmab_envs.reading import read_graph, read_log, read_people
from nrmab_envs.reading.tables.limits import LIMITS

TRILLION = 10**12


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{TRILLION} 1\n0 1\n", "limit of 10,000,000 nodes"),
        (f"{TRILLION} {TRILLION}\n0 1\n", "looks like counts"),
        (f"*Vertices {TRILLION}\n", "limit of 10,000,000 nodes"),
        (f"%%MatrixMarket matrix coordinate pattern general\n{TRILLION} {TRILLION} 1\n1 2\n", "10,000,000 nodes"),
        (f"%%MatrixMarket matrix coordinate pattern general\n2 2 {TRILLION}\n1 2\n", "too short"),
        ("%%MatrixMarket matrix array real general\n1000000 1000000\n1\n", "too short"),
        ('<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>', "XML entities"),
        ("graph [ " + "a [ " * 5000, "as GML"),
        ("a,b\n" * 10_000 + "," * 10_000, "limit of 50,000,000 cells"),
    ],
    ids=range(9),
)
def test_a_small_file_cannot_claim_much_memory(file, text, cause):
    with pytest.raises(InputError, match=cause):
        read_graph(file(text))


def test_the_limit_counts_unpacked_bytes(file, workbook, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes", 10_000)
    for path in (file(gzip.compress(b"a,b\n" * 10_000)), workbook(One=[["a", "b"]] * 100)):
        assert path.stat().st_size < 10_000
        with pytest.raises(InputError, match="limit of 10,000 bytes"):
            read_graph(path)


def test_files_that_cannot_be_opened(file, workbook, tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(InputError, match="Cannot read"):
            read_graph(path)
    for content in (gzip.compress(b"a,b\n"), workbook(One=[["a", "b"]]).read_bytes()):
        with pytest.raises(InputError, match="Cannot unpack"):
            read_graph(file(content[:-30] or content[:-5]))


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (read_graph, "# c\nfrom,to,p\na,b,0.5\nb,c,1\n"),
        (read_graph, "3 2\n0 1 5\n1 2 7\n"),
        (read_graph, ",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n"),
        (read_graph, "a b {'p': 0.5}\nb c {'p': 1}\n"),
        (read_graph, '*Vertices 2\n1 "a"\n*Edges\n1 2 0.5\n'),
        (read_graph, "%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 0.5\n2 3 1\n"),
        (read_graph, "id,age,friend1,friend2\n1,9,2,3\n2,8,3,NA\n3,9,0,\n"),
        (read_graph, "hh,person,club\n1,a,x\n1,b,y\n2,c,x\n"),
        (read_graph, "dl n=2 format=fullmatrix\nlabels embedded\ndata:\na b\na 0 1\nb 1 0\n"),
        (read_people, "id;value;p01;active\na;1,5;50%;yes\nb;2;0,1;no\n"),
        (lambda path: read_log(path, "ab"), "date,id,state,action\n2024-01-05,a,1,0\n2024-01-12,b,0,\n"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damage_gives_a_result_or_an_input_error(file, read, text):
    rng = random.Random(0)
    for _ in range(150):
        damaged = text
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(damaged) + 1)
            patch = rng.choice(["", "\n", "\n\n", *' ,;\t"#%*-.0129aé²'])
            damaged = damaged[:at] + patch + damaged[at + rng.choice([0, 1, 3, 100]) :]
        with contextlib.suppress(InputError):
            assert read(file(damaged)).summary.isprintable()


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("1,2,3,4,5,6\n" * 90_000, "cells"),
        ("a,b\n" * 1000 + "1," * 400_000, "columns"),
        ("*Vertices 2\n*Edgeslist\n1" + " 2" * 600_000, "edges"),
        ("dl n=2 format=nodelist1\ndata:\n1" + " 2" * 600_000, "cells"),
        ("person,group\n" + "".join(f"{i},1\n" for i in range(1000)), "edges"),
    ],
    ids=range(5),
)
def test_a_file_past_a_limit_is_refused_before_it_is_built(file, monkeypatch, text, unit):
    monkeypatch.setitem(LIMITS, "cells", 500_000)
    monkeypatch.setitem(LIMITS, "edges", 250_000)
    read_graph(file("from,to\na,b"))  # What is imported on first use would count as well.
    path = file(text)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"limit of [\\d,]+ {unit}"):
            read_graph(path)
        assert tracemalloc.get_traced_memory()[1] < 6 * len(text) + 2**21
    finally:
        tracemalloc.stop()


def test_a_compressed_spss_file_is_measured_before_it_is_read(tmp_path, monkeypatch):
    pyreadstat = pytest.importorskip("pyreadstat")
    pyreadstat.write_sav(pd.DataFrame({"from": "a", "to": ["x" * 200] * 5000}), str(tmp_path / "big"), compress=True)
    monkeypatch.setitem(LIMITS, "bytes", 500_000)
    assert (tmp_path / "big").stat().st_size < 50_000
    with pytest.raises(InputError, match="limit of 500,000 bytes"):
        read_graph(tmp_path / "big")


def test_an_endless_row_of_a_workbook(workbook, tmp_path):
    with zipfile.ZipFile(workbook(One=[["a", "b"]])) as book, zipfile.ZipFile(tmp_path / "wide", "w") as wide:
        for member in book.namelist():
            wide.writestr(member, book.read(member).replace(b"</row>", b"<c/>" * 3_000_000 + b"</row>"))
    with pytest.raises(InputError, match="limit of 100,000 columns"):
        read_graph(tmp_path / "wide")
