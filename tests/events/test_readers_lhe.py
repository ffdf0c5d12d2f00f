import gzip

import numpy as np
import pytest

import zgollum
from zgollum.errors import DataError
from zgollum.events.readers import open_sources

SECTION = 2.5


def text(count, weight=SECTION, strategy=-4, section=SECTION):
    """Return events in which a Higgs boson has px = 0, 1, 2 and so on."""
    events = [
        f"<event>\n2 1 {weight} 91 0.01 0.1\n21 -1 0 0 501 502 0 0 50 50 0 0 9\n"
        f"25 1 1 1 0 0 {i} 0 3 200 125 0 9\n<rwgt>\n<wgt id='up'> {1.2 * weight} </wgt>\n"
        f"<wgt id='2'> {0.5 * weight} </wgt>\n</rwgt>\n</event>\n"
        for i in range(count)
    ]
    init = f"<init>\n2212 2212 6500 6500 0 0 1 1 {strategy} 1\n{section} 0.01 1 1\n</init>\n"
    return f'<LesHouchesEvents version="3.0">\n{init}{"".join(events)}</LesHouchesEvents>\n'


def write(path, content):
    path.write_bytes(gzip.compress(content.encode()) if path.suffix == ".gz" else content.encode())
    return str(path)


def expected(files, weight="weight", select="true", luminosity=10, **process):
    analysis = {
        "processes": {"h": {"files": files, "weight": weight, **process}},
        "regions": {"r": {"kind": "counting", "select": select}},
        "parameters": {"mu": {"kind": "poi", "processes": "h"}},
        **({"luminosity": luminosity} if luminosity else {}),
    }
    return zgollum.train(analysis, progress=False).expected_yields()["r"]["h"]


def test_columns(tmp_path):
    (reader,) = open_sources(write(tmp_path / "a.lhe.gz", text(5)))
    names = ["weights.up", "weights.2", "weights", "particles.id", "particles.px"]
    first, last = (batch.arrays for batch in reader.chunks(names, 3))
    assert first["weights.up"].tolist() == [3.0] * 3 and last["weights"].tolist() == [[3, 1.25]] * 2
    assert last["particles.px"].tolist() == [[0, 3], [0, 4]] and last["particles.id"][0, 1] == 25


@pytest.mark.parametrize("form", ["average", "sum", "unit", "no unit"])
def test_every_normalisation_gives_the_cross_section(tmp_path, form):
    def own(count):
        forms = {"average": (SECTION, -4), "sum": (SECTION / count, -4), "unit": (1, -4)}
        return text(count, *forms.get(form, (7, 3)))

    files = [write(tmp_path / "a.lhe", own(40)), write(tmp_path / "b.lhe.gz", own(10))]
    assert expected(files) == pytest.approx(25)
    cut = "sum(particles.px[particles.id == 25]) < 5"
    assert expected(files, "weights.up", cut) == pytest.approx(1.2 * 25 * 10 / 50)
    assert expected(files, "column('weights.2')", cross_section=3) == pytest.approx(30)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.lhe", text(9)[:-200], "truncated or damaged"),
        ("a.lhe", text(9).removesuffix("</LesHouchesEvents>\n"), "truncated or damaged"),
        ("a.lhe.gz", text(9).replace("2 1 2.5", "3 1 2.5"), "particles that it announces"),
        ("a.lhe", text(9).replace("id='up'", "id='u'", 1), "the weight 'u' is in only one"),
        ("a.lhe", "", "has 0 bytes"),
        ("a.lhe", "x,y\n1,2\n", "cannot be read as Les Houches"),
    ],
    ids=range(6),
)
def test_damaged_files_are_refused(tmp_path, name, content, message):
    with pytest.raises(DataError, match=message):
        expected(write(tmp_path / name, content))


def test_what_has_no_one_normalisation_is_refused(tmp_path):
    one = write(tmp_path / "a.lhe", text(9))
    with pytest.raises(DataError, match="set the top-level key luminosity"):
        expected(one, luminosity=None)
    with pytest.raises(DataError, match="need their weight"):
        expected(one, weight="1")
    with pytest.raises(DataError, match="not runs of one process"):
        expected([one, write(tmp_path / "b.lhe", text(9, 5, section=5))])
    with pytest.raises(DataError, match="weights of another kind"):
        expected([one, {"weight": np.ones(3)}])


def test_files_of_madgraph(reference_data):
    path = str(reference_data / "root" / "pp_to_jj.lhe.gz")
    assert expected(path, luminosity=1) == pytest.approx(6.9967e8, rel=1e-4)
    assert expected(path, "count(weights) * weight", luminosity=1) == pytest.approx(
        145 * 6.9967e8, rel=1e-4
    )
