import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import rankmix as rm
from tests.io.test_shared_files import ballots, peer_ballots
from tests.plain_distances import small_rankings

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")

COLUMNS = {"orderings": ["ordering"], "long": ["judge", "item", "rank"]}
NAMES = ["=1+1", "-x", "@home", "+1 day", "Caf\u00e9", "a, b", 'say "hi"', "\u65e5\u672c", "it's", "plain"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("written")


@st.composite
def named_rankings(draw):
    data = draw(small_rankings())
    assume(data.n_judges)
    items = draw(st.permutations(NAMES))[: data.n_items]
    return rm.Rankings(data.ranks, items=items, counts=data.counts, partial=data.partial)


@pytest.mark.parametrize("layout", ["ranks", "orderings", "long"])
@given(data=named_rankings())
def test_csv_reads_back(folder, layout, data):
    data.to_csv(folder / "a.csv", layout=layout)
    columns = COLUMNS.get(layout, data.items)
    assert (
        rm.read(folder / "a.csv", layout=layout, columns=columns, items=data.items, partial=data.partial)
        == data
    )
    with open(folder / "a.csv", encoding="utf-8-sig", newline="") as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell[1:] and cell[0] in "=+-@"]


@given(data=named_rankings())
def test_a_column_per_place_reads_back(data):
    assume(not data.internal_rows.gapped.any())
    places = [
        [" = ".join(np.array(data.items)[row == rank]) for rank in sorted(set(row) - {0})]
        for row in data.ranks
    ]
    frame = pd.DataFrame([row + [""] * (data.n_items - len(row)) for row in places]).rename(
        columns=lambda j: f"Choice {j + 1}"
    )
    text = frame.assign(count=data.counts).to_csv(index=False)
    assert rm.read(io.StringIO(text), items=data.items, partial=data.partial, overvote="tie") == data


@given(data=named_rankings())
def test_preflib_reads_back_here_and_in_preflibtools(folder, data):
    assume(not data.internal_rows.gapped.any())
    data.to_preflib(folder / "a.toi")
    expected = {order: count for order, count in ballots(data).items() if order and count}
    again = rm.read(folder / "a.toi")
    assert (again.items, ballots(again)) == peer_ballots(folder / "a.toi") == (data.items, expected)
    assert again.partial == data.partial or again.ranks.all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", ["ranks", "orderings", "long"])
def test_ordinary_data_need_no_options_and_keep_their_covariates(tmp_path, layout):
    song = rm.datasets.load("song")
    data = rm.Rankings(
        song.ranks, items=sorted(NAMES[:5]), counts=song.counts, covariates={"age": range(20, 33)}
    )
    data.to_csv(tmp_path / "a.csv", layout=layout)
    again = rm.read(tmp_path / "a.csv")
    assert again == data and again.covariates["age"].tolist() == list(range(20, 33))


def test_what_a_format_cannot_hold_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"is \.toc"):
        rm.Rankings([[1, 1, 3]]).to_preflib(tmp_path / "a.soc")
    with pytest.raises(rm.DataError, match="left free"):
        rm.Rankings([[1, 0, 3]], partial="top").to_preflib(tmp_path / "a.soi")
    with pytest.raises(rm.DataError, match='layout="ranks"'):
        rm.Rankings([[1, 2]], items=["a > b", "c"]).to_csv(tmp_path / "a.csv", layout="orderings")
    assert not list(tmp_path.iterdir())


def _workbook():
    file = io.BytesIO()
    pd.DataFrame({"a": [2, 1], "b": [1, 2]}).to_excel(file, index=False)
    return file.getvalue()


INTACT = [
    b"id,a,b,c,count\n1,2,3,1,4\n2,1,,2,1\n3,1,1,3,2\n",
    b'v,Choice 1,Choice 2\n1,a,"b, c"\n2,overvote,a\n3,"b, c",undervote\n',
    b"id;ranking\n1;b > a = c\n2;c > b\n3;a > ? > b\n",
    b"judge,item,rank\n1,a,2\n1,b,1\n2,a,1\n2,b,2\n2,c,3\n",
    b'Q1_1,Q1_2\nRank - a,Rank - b\n"{""ImportId"":""1""}",x\n1,2\n2,1\n',
    b"Time,Q [a],Q [b],Q [c]\nx,Best,2nd,Worst\ny,2nd,Best,Worst\n",
    b"# DATA TYPE: toi\n# NUMBER ALTERNATIVES: 3\n# NUMBER VOTERS: 3\n2: 2,{1,3}\n1: 3\n",
    b"3\n1,a\n2,b\n3,c\n3,3,2\n2,2,{1,3}\n1,3\n",
    b'3 1\n-2\n2 2 1=3 0\n1 3 0\n0\n"a"\n"b"\n"c"\n"title"\n',
    b'2,1,\n3,2,1,\n"Candidate 1",a,\n"Candidate 2",b,\n',
    b"3 1\n0 3 2 0 1\n0 2 1 0\n",
    gzip.compress(b"a,b\n1,2\n2,1\n", mtime=0),
    _workbook(),
]
SCRAPS = [
    b"",
    *(bytes([byte]) for byte in b'\n\r,;"{}>=:#-.019 \0\xff\xe9'),
    b"9" * 30,
    b"1e400",
    b"NA",
    b"\n\n",
]


@pytest.mark.parametrize("number", range(len(INTACT)))
@settings(max_examples=60)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 9999), st.sampled_from([0, 1, 1, 5, 9999]), st.sampled_from(SCRAPS)),
        min_size=1,
        max_size=3,
    )
)
def test_a_damaged_file_gives_valid_rankings_or_a_data_error(number, edits):
    raw = INTACT[number]
    for where, length, scrap in edits:
        start = where % (len(raw) + 1)
        raw = raw[:start] + scrap + raw[start + length :]
    try:
        data = rm.read(io.BytesIO(raw))
    except rm.DataError as error:
        assert error.cause
    else:
        assert rm.Rankings(data.ranks, items=data.items, counts=data.counts, partial=data.partial) == data
