import csv
import gzip
import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import rankmix as rm

pytestmark = pytest.mark.filterwarnings("error")

ITEMS = ["Brand - name", "Caf\u00e9", "Price", "Quality, overall"]
RANKS = np.vstack([[2, 3, 1, 4], np.random.default_rng(0).random((19, 4)).argsort(axis=1) + 1])
DATA = rm.Rankings(RANKS, items=ITEMS)
ORDINALS = ["First", "Second", "Third", "Fourth"]
PLACES = range(1, 5)


def table(headers, cells, rows=RANKS, **dialect):
    """CSV text, with the cells of each row made from its number, its ranks and its ordering."""
    text = io.StringIO()
    body = [cells(i, row.tolist(), [ITEMS[j] for j in row.argsort()]) for i, row in enumerate(rows)]
    csv.writer(text, **({"lineterminator": "\n"} | dialect)).writerows(headers + body)
    return text.getvalue()


def read(text, **options):
    return rm.read(io.BytesIO(text if isinstance(text, bytes) else text.encode()), **options)


def ranks_as(spell, **dialect):
    return table([ITEMS], lambda i, ranks, names: list(map(spell, ranks)), **dialect)


CLEAN = ranks_as(str)
QUALTRICS = [
    ["StartDate", *(f"Q1_{j}" for j in PLACES), "Q2_1", "Q2_2", "Q1_DO"],
    ["Start Date", *(f"Drag these - {item}" for item in ITEMS), "Rate - a", "Rate - b", "Display Order"],
    ['{"ImportId":"x"}'] * 8,
]
BUBBLES = [(item, j, place) for place in PLACES for j, item in enumerate(ITEMS)]
FILES = {
    "clean": CLEAN,
    "byte-order mark": "\ufeff" + CLEAN,
    "utf-16": ranks_as(str, delimiter="\t").encode("utf-16"),
    "decomposed accents": CLEAN.replace("\u00e9", "e\u0301"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": ranks_as("{},0".format, delimiter=";", lineterminator="\r\n"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "title and empty rows": "Spring survey\n\n" + CLEAN.replace("\n", "\n\n", 3) + ",,,\n",
    "spaces and floats": ranks_as(" {}.0 ".format),
    "ordinals": ranks_as(lambda rank: ["1st", "2nd", "3RD", "4th"][rank - 1]),
    "R's write.csv": table([["", *ITEMS]], lambda i, ranks, names: [i + 1, *ranks]),
    "R's write.table": table([ITEMS], lambda i, ranks, names: [f"r{i}", *ranks]),
    "covariates": table(
        [["id", "party", *ITEMS, "age"]], lambda i, ranks, names: [i, 1 + i % 3, *ranks, 20 + i]
    ),
    "places": table(
        [[f"{o} choice" for o in ORDINALS]],
        lambda i, ranks, names: [n.upper() if i == 3 else n for n in names],
    ),
    "worded places": table(
        [["Top choice", "2nd choice", "3rd choice", "Last choice"]], lambda i, ranks, names: names
    ),
    "one cell": table([["id", "answer"]], lambda i, ranks, names: [i, " > ".join(names)]),
    "numbered cell": table(
        [["ranking"]], lambda i, ranks, names: ["; ".join(f"{k}. {n}" for k, n in enumerate(names, 1))]
    ),
    "long": DATA.to_frame()
    .rename_axis("judge")
    .melt(var_name="item", value_name="rank", ignore_index=False)
    .to_csv(),
    "Qualtrics": table(
        QUALTRICS, lambda i, ranks, names: ["2024-01-02", *ranks, 1 + i % 5, 1 + i % 3, "|".join(names[::-1])]
    ),
    "SurveyMonkey": table(
        [["Respondent ID", "Rank these", "", "", "", "Age"], ["", *ITEMS, "Response"]],
        lambda i, ranks, names: [900 + i, *ranks, 30],
    ),
    "SurveyMonkey, expanded": table(
        [
            ["Respondent ID", "Rank these", *[""] * 15],
            ["", *(f"{item} - {place}" for item, _, place in BUBBLES)],
        ],
        lambda i, ranks, names: [900 + i, *(place if ranks[j] == place else "" for _, j, place in BUBBLES)],
    ),
    "Microsoft Forms": table(
        [["ID", "What matters?", "What do you own?"]],
        lambda i, ranks, names: [i, ";".join(names) + ";", ["a;b;", "b;c;", "a;"][i % 3]],
    ),
    "Google Forms, items": table(
        [["Timestamp", *(f"Q [{item}]" for item in ITEMS)]],
        lambda i, ranks, names: ["x", *(f"{ORDINALS[r - 1]} choice" for r in ranks)],
    ),
    "Google Forms, worded ends": table(
        [[f"Q [{item}]" for item in ITEMS]],
        lambda i, ranks, names: [["Most liked", 2, 3, "Least liked"][r - 1] for r in ranks],
    ),
    "Google Forms, places": table(
        [["Timestamp", *(f"Q [{o}]" for o in ORDINALS)]], lambda i, ranks, names: ["x", *names]
    ),
    "LimeSurvey": table(
        [["id", "lastpage", *(f"G1Q2[{k}]" for k in PLACES)]], lambda i, ranks, names: [i, 1, *names]
    ),
    "Dominion": table(
        [
            ["Election", "5.10"],
            ["", *["Mayor"] * 16],
            ["", *(f"{item}({place})" for item, _, place in BUBBLES)],
            ["CvrNumber"],
        ],
        lambda i, ranks, names: [i, *(int(ranks[j] == place) for _, j, place in BUBBLES)],
    ),
    "Hart": table(
        [[f"Choice_{place}_1:Mayor:{place}:Number of Winners 1:{item}:NON" for item, _, place in BUBBLES]],
        lambda i, ranks, names: [int(ranks[j] == place) for _, j, place in BUBBLES],
    ),
    "BLT": "4 1\n"
    + table([], lambda i, ranks, names: [1, *np.argsort(ranks) + 1, 0], delimiter=" ")
    + '0\n"'
    + '"\n"'.join(ITEMS)
    + '"\n"Ward"\n',
    "BLT with commas": table([[4, 1]], lambda i, ranks, names: [1, *np.argsort(ranks) + 1])
    + "".join(f'"Candidate {j}","{item}",\n' for j, item in enumerate(ITEMS, 1)),
}


@pytest.mark.parametrize("name", FILES)
def test_an_ordinary_file_reads_as_the_clean_one_without_a_warning(name):
    assert read(FILES[name]) == DATA


@pytest.mark.parametrize("name", ["covariates", "places", "one cell", "long", "Qualtrics", "SurveyMonkey"])
def test_frames_and_workbooks_read_as_files_do(name, tmp_path):
    assert rm.read(pd.read_csv(io.StringIO(FILES[name]))) == DATA
    pd.DataFrame(csv.reader(io.StringIO(FILES[name]))).to_excel(
        tmp_path / "a.xlsx", header=False, index=False
    )
    assert rm.read(tmp_path / "a.xlsx") == DATA


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252"),
        (CLEAN + "\nSource: our survey\n", "footer"),
        (table([["gold", "silver", "bronze", "tin"]], lambda i, ranks, names: names), "Guessed"),
        (DATA.to_frame().T.add_prefix("Judge ").rename_axis("item").to_csv(), "transposed"),
        (
            table([[f"Q (1 = least liked) [{item}]" for item in ITEMS]], lambda i, ranks, names: ranks),
            "higher_is_better",
        ),
        (table([["id", *ITEMS, "weight"]], lambda i, ranks, names: [i, *ranks, 7]), 'counts="weight"'),
    ],
)
def test_a_guess_is_announced(text, warning):
    with pytest.warns(rm.RankmixWarning, match=warning):
        assert read(text) == DATA


@pytest.mark.parametrize("blank", ["", "NA", "-", "-99", "0"])
def test_unranked_is_written_in_many_ways(blank):
    data = read(ranks_as(lambda rank: rank if rank < 3 else blank), partial="top")
    np.testing.assert_array_equal(data.ranks, RANKS * (RANKS < 3))


@pytest.mark.parametrize("late", ["2", "2nd", " 2.0"])
def test_a_long_file_reads_as_a_short_one(late):
    ranks = np.random.default_rng(1).random((9000, 4)).argsort(axis=1) + 1
    spell = lambda i, row, names: [late if (r, i) == (2, 8000) else r if r < 4 or i % 2 else "" for r in row]  # noqa: E731
    expected = np.where((ranks == 4) & (np.arange(9000)[:, None] % 2 == 0), 0, ranks)
    np.testing.assert_array_equal(read(table([ITEMS], spell, ranks), partial="top").ranks, expected)


def test_many_distinct_ordering_cells_read_back(tmp_path):
    data = rm.Rankings(np.random.default_rng(2).random((4000, 9)).argsort(axis=1) + 1)
    assert read("ranking\n" + "\n".join(data.orderings())) == data


@pytest.mark.parametrize("kind", ["full", "top-2", "subset", "ties"])
@pytest.mark.parametrize("seed", range(5))
def test_the_ranking_is_told_from_covariates_of_small_numbers(kind, seed):
    rng = np.random.default_rng(seed)
    items = list("ABCDEF")[: 4 + seed % 3]
    scores = pd.DataFrame(rng.normal(size=(80, len(items))) + rng.normal(size=len(items)), columns=items)
    scores = scores.mask(rng.random(scores.shape) < 0.3) if kind == "subset" else scores
    ranks = (scores.round() if kind == "ties" else scores).rank(axis=1, method="min")
    ranks = ranks.mask(ranks > 2) if kind == "top-2" else ranks
    others = pd.DataFrame(
        {"urban": rng.integers(1, 3, 80), "kids": rng.poisson(1, 80), "mood": rng.integers(1, 6, 80)}
    )
    data = rm.read(
        pd.concat([others.iloc[:, : seed % 4], ranks, others.iloc[:, seed % 4 :]], axis=1), partial="top"
    )
    assert data.items == tuple(items) and list(data.covariates) == list(others)


BALLOTS = "1st,2nd,3rd,4th,count\na,a,b,undervote,2\nundervote,c,a,undervote,3\nb,overvote,c,a,5\n"


def test_ballot_rules_say_how_many_ballots_they_touch():
    with pytest.warns(rm.RankmixWarning) as caught:
        assert read(BALLOTS).orderings() == ["a > b", "c > a", "b"]
    said = [str(warning.message).partition(":")[0] for warning in caught]
    assert said == [
        "2 ballots with a repeated name",
        "3 ballots with a skipped place",
        "5 ballots with an overvote",
    ]


def test_ballot_rules_can_be_changed():
    with warnings.catch_warnings(action="ignore"):
        data = read(BALLOTS, repeated="stop", skipped="keep", overvote="skip")
    assert data.orderings() == ["a", "? > c > a", "b > c > a"]
    with pytest.raises(rm.DataError, match="row 4: there is an overvote"):
        read(BALLOTS, overvote="error")


def test_small_formats():
    assert read("3: b > c > a\n2: a > b = c\n").counts.tolist() == [3, 2]
    assert read("3 1\n0 3 1 2 0\n0 2 2 0\n").orderings() == ["1 > 2 > 0", "2 > 0"]
    assert read("a,b,c\n7.5,1,9\n", higher_is_better=True).orderings() == ["c > a > b"]
    assert read("ID,Order\n1,x > $5;a = b;c;\n2,c;a = b;x > $5;\n").items == ("a = b", "c", "x > $5")
    assert read("1st,2nd\nAnn (5471),Bo\nBo,Ann\nBo,undervote\n").items == ("Ann", "Bo")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Rank_1,Rank_2,Rank_3\n2,3,1\n1,3,2\n", 'layout="ranks".*layout="orderings"'),
        (
            "P [a],P [b],P [c],Q [x],Q [y],Q [z]\n2,3,1,1,2,3\n1,3,2,3,1,2\n",
            '2 ranking questions.*columns="P"',
        ),
        (CLEAN + "1,2,3,44\n", "row 22, column 'Quality, overall': '44' is not a rank"),
        (CLEAN + "1,2,3,4,1\n", "row 22.*beyond the last column"),
        (ranks_as(lambda rank: "1 (worst)" if rank == 1 else rank), "1 is not best.*higher_is_better"),
        (ranks_as(lambda rank: 10 * rank), 'layout="scores"'),
        ("a,b,count\n1,2,3\n2,1,1.5\n", "row 3, column 'count'"),
        ("# NUMBER ALTERNATIVES: 2\n# NUMBER VOTERS: 9\n3: 1,2\n", "cut short"),
        ("# NUMBER ALTERNATIVES: 99999999999\n1: 1,2\n", "the limit is 1,000,000"),
        ('99999999999 1\n1 1 2 0\n0\n"a"\n', "the limit is 1,000,000"),
        ("", "empty"),
    ],
)
def test_an_ambiguous_or_faulty_file_names_the_cause(text, message):
    with pytest.raises(rm.DataError, match=message):
        read(text)


def test_an_option_that_cannot_apply_is_refused():
    with pytest.raises(ValueError, match="sheet does not apply"):
        read(CLEAN, sheet="Form1")


@pytest.mark.parametrize("keys", ["who", ["who", "wave"]])
def test_the_index_of_a_frame_becomes_covariates(keys):
    who = [f"judge {number}" for number in range(len(RANKS))]
    frame = pd.DataFrame(RANKS, columns=ITEMS).assign(who=who, wave="spring").set_index(keys)
    data = rm.read(frame)
    assert data == DATA and list(data.covariates["who"]) == who


def test_sheets_without_rankings_are_named_in_their_order(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as writer:
        for name in ("Notes", "Codes", "Method", "About"):
            pd.DataFrame({"text": ["one", "two"]}).to_excel(writer, sheet_name=name, index=False)
        pd.DataFrame(RANKS, columns=ITEMS).to_excel(writer, sheet_name="Answers", index=False)
    summary = rm.read(tmp_path / "a.xlsx").describe().summary()
    assert re.search("No ranking was found on .*Notes.*Codes.*Method.*About", summary)
