import pytest
from matplotlib.image import imread

from nrmab_agents import cli


@pytest.fixture
def inspect(file, tmp_path, capsys, monkeypatch):
    """Run the command on a text, and give its exit code and its two streams with spaces squeezed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli, "COMMANDS", ("inspect",))

    def run(text, *flags):
        with pytest.raises(SystemExit) as stop:
            cli.main(["inspect", file(text).name, *flags])
        return stop.value.code, *(" ".join(stream.split()) for stream in capsys.readouterr())

    return run


def test_a_network_shows_its_layout_counts_hubs_and_picture(inspect, tmp_path):
    code, out, err = inspect("id,friend1,friend2\n[b]A,B,C\nB,C,\nC,D,\nD,,\nE,F,\nF,,\nG,,\n", "--no-directed")
    assert (code, err) == (0, "")
    assert "is nominations: the people of column 'id' name others in 'friend1', 'friend2'" in out
    assert "7 nodes, 5 edges" in out and "3 connected components, of size 4, 2, 1" in out
    assert "C 3 [b]A 2 B 2" in out and "[b]A B [b]A C" in out
    assert imread(tmp_path / "inspect" / "network.png").std() > 0.01


def test_doubts_are_warnings_that_flags_settle(inspect, tmp_path):
    text = "village,from,to\nN,1,2\nN,2,3\nS,1,2\nS,1,3\n"
    (tmp_path / "people.csv").write_text("person\n1\n2\n")
    _, out, err = inspect(text, "--people", "people.csv")
    assert "3 nodes, 3 edges" in out
    assert err.count("Warning:") == 2 and "--within village" in err and "names 3 people" in err
    _, out, err = inspect(text, "--within", "village")
    assert "6 nodes, 4 edges" in out and not err


def test_a_log_shows_its_first_rounds(inspect, tmp_path):
    code, out, _ = inspect("round,person,active,treated\n1,a,1,0\n1,b,0,1\n2,a,1,1\n")
    assert code == 0 and "log of 2 nodes, from round 1 to 2" in out and "1 1 1 0 1 2 1 0 1 1" in out
    assert (tmp_path / "inspect" / "log.png").exists()


def test_a_sheet_of_people(inspect):
    assert "sheet of people" in inspect("person,value\na,1\nb,2\n")[1]
    assert "sheet of people" in inspect("person,age\na,1\nb,2\n", "--as", "people")[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,friend1,enemy1\na,b,c\nb,c,a\nc,,\n", "--format nominations --columns id,friend1,enemy1"),
        ("round,person,active,treated\n1,a,maybe,0\n", "'maybe'"),
        ("A x B y\nB y C z\n", "which two columns"),  # With no column of people, it is no log.
    ],
)
def test_a_refusal_is_that_of_the_kind_that_the_file_seems_to_be(inspect, tmp_path, text, cause):
    code, _, err = inspect(text)
    assert code == 2 and cause in err
    assert not (tmp_path / "inspect").exists()
