"""Item covariates from files: sides of pairs, long and wide forms, a table beside the data, and writing."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import rankmix as rm
from rankmix.cli.main import run

pytestmark = pytest.mark.filterwarnings("error")


def read(*lines, **options):
    return rm.read(io.StringIO("\n".join(lines) + "\n"), **options)


def values(data, column):
    return data.item_covariates[column].dropna().to_dict()


def first_sides(data):
    return [item for (_, item), first in values(data, "first").items() if first]


def names(data):
    known = data.internal_item_covariates
    return (known.by_item, known.by_row)


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (["left,right,winner", "y,x,right", "x,z,left", "z,y,tie"], {}),
        (["away_team,home_team,away_score,home_score", "x,y,2,0", "z,x,0,1", "y,z,1,1"], {}),
        (["model_a,model_b,a_wins,b_wins,ties", "y,x,0,5,0", "x,z,2,0,0", "z,y,0,0,3"], {}),
        (["p,q,r", "y,x,x", "x,z,x", "z,y,draw"], {"layout": "pairs", "codes": "names"}),
        (
            ["match,team,score", "1,y,0", "1,x,2", "2,x,1", "2,z,0", "3,z,1", "3,y,1"],
            {"layout": "pairs", "columns": ["match", "team", "score"], "higher_is_better": True},
        ),
    ],
)
def test_pairs_keep_their_first_side(lines, options):
    data = read(*lines, **options)
    assert data.orderings() == ["x > y", "x > z", "y = z"]
    assert first_sides(data) == ["y", "x", "z"]


def test_a_heading_that_names_a_pair_names_its_first_side():
    data = read("tea vs milk,milk vs beer", "milk,milk", "tea,beer")
    assert first_sides(data) == ["tea", "milk"] * 2


def test_tallies_keep_the_sides_apart_also_where_a_judge_repeats_them():
    lines = ["worker,home,away,home_wins,away_wins,home_rest,away_rest", "u,x,y,2,0,3,4", "v,y,x,0,1,5,6"]
    data = read(*lines, judges="worker")
    assert (data.orderings(), first_sides(data)) == (["x > y"] * 3, ["x", "x", "y"])
    assert data.item_covariates["rest"].tolist() == [3, 4, 3, 4, 6, 5]
    assert first_sides(read(*lines, judges=False)) == ["x", "y"]


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (["winner,loser", "x,y", "z,x"], {}),
        (["winner,loser,winner_score,loser_score", "x,y,2,1", "z,x,3,0"], {}),
        ([",x,y,z", "x,0,2,1", "y,1,0,3", "z,4,0,0"], {"codes": "rows"}),
        (
            ["match,team,rank", "1,y,1", "1,x,2", "2,x,1", "2,z,2"],
            {"layout": "pairs", "columns": "match..rank"},
        ),
    ],
)
def test_a_side_that_is_only_the_outcome_is_no_covariate(lines, options):
    assert read(*lines, **options).item_covariates is None


@pytest.mark.parametrize(
    "heading",
    [
        "model_a,model_b,winner,length_a,length_b",
        "model_a,model_b,winner,model_a_length,model_b_length",
        "home,away,winner,home_length,away_length",
        "left,right,winner,length.l,length.r",
        "player1,player2,winner,length1,length2",
    ],
)
def test_columns_for_the_two_sides_are_one_covariate_and_stay(heading):
    data = read(heading, "y,x,x,10,20", "x,z,x,30,", codes="names")
    assert values(data, "length") == {(0, "y"): 10, (0, "x"): 20, (1, "x"): 30}
    assert list(data.covariates) == heading.split(",")[3:]


def test_a_name_that_the_judges_have_is_not_taken_from_them():
    data = read("left,right,winner,x_left,x_right,x,first", "p,q,left,1,2,7,0", "p,q,right,3,4,8,1")
    assert names(data) == ((), ("item_x",))
    assert data.covariates["first"].tolist() == [0, 1]


def test_the_items_shown_have_their_attributes():
    data = read("item_a,item_b,item_c,choice,price_a,price_b,price_c", "z,x,y,B,1,2,3", "y,z,,A,4,5,")
    assert values(data, "price") == {(0, "z"): 1, (0, "x"): 2, (0, "y"): 3, (1, "y"): 4, (1, "z"): 5}


LONG = [
    "judge,item,rank,age,own,size",
    *("7,b,2,30,1,big", "7,c,1,30,0,small", "7,a,,30,1,small"),
    *("4,A,1,40,0,small", "4,b,2,40,0,big", "4,c,3,40,1,small"),
]


def test_long_form_tells_the_judges_columns_from_the_items():
    data = read(*LONG, partial="top", items=list("abc"))
    assert list(data.covariates) == ["judge", "age"]
    assert names(data) == (("size",), ("own",))
    assert data.item_covariates["own"].unstack().to_numpy().tolist() == [[1, 1, 0], [0, 0, 1]]
    assert data.item_covariates.loc[1, "size"].tolist() == ["small", "big", "small"]
    assert "Item covariates, by item: size.\nItem covariates, by row and item: own." in str(data.describe())


def test_each_question_of_a_long_file_has_its_own():
    lines = ["judge,question,item,rank,price", "1,tea,x,1,5", "1,tea,y,2,6", "1,cake,x,2,7", "1,cake,z,1,8"]
    questions = rm.read_questions(io.StringIO("\n".join(lines)))
    assert values(questions["cake"], "price") == {(0, "x"): 7, (0, "z"): 8}


def test_ranks_under_any_heading_are_found_unless_they_only_count_the_rows():
    rows = [
        f"{item},{rank},{who}"
        for who, ranks in enumerate(["231", "123", "312"])
        for item, rank in zip("xyz", ranks, strict=True)
    ]
    with pytest.warns(rm.RankmixWarning, match="Guessed that 'chid'|Assumed that 'ch'"):
        assert read("platform,ch,chid", *rows).orderings() == ["z > x > y", "x > y > z", "y > z > x"]
    counted = [
        f"{item},{n},{who}"
        for who, items in enumerate(["yzx", "xyz", "zxy"])
        for n, item in enumerate(items, 1)
    ]
    with pytest.raises(rm.DataError):
        read("platform,ch,chid", *counted)


PRICES = np.array([[30, 10, 20], [10, 40, 20], [20, 30, 40], [40, 20, 10]])
SIZES = np.array([[1, 1, 2], [2, 1, 1], [2, 2, 1], [1, 2, 2]])
PICKS = np.array([1, 2, 0, 1])


def check_offers(data, labels):
    assert (data.kind, data.judges.tolist()) == ("choices", [1, 1, 2, 2])
    assert [text.split(" > ")[0] for text in data.orderings()] == [labels[j] for j in PICKS]
    for name, expected in (("price", PRICES), ("size", SIZES)):
        np.testing.assert_array_equal(data.item_covariates[name].unstack()[list(labels)], expected)


@pytest.mark.parametrize("numbering", ["alt", "concept", None])
def test_long_choices_whose_offers_are_only_numbered(numbering):
    frame = pd.DataFrame({"id": np.repeat([1, 2], 6), "task": np.repeat([1, 2, 1, 2], 3)})
    if numbering:
        frame[numbering] = [1, 2, 3] * 4
    frame = frame.assign(price=PRICES.ravel(), size=SIZES.ravel(), chosen=np.eye(3, dtype=int)[PICKS].ravel())
    check_offers(rm.read(frame), "123")


def wide(heading="{name}{label}", labels="123", picks="123"):
    frame = pd.DataFrame({"id": [1, 1, 2, 2], "choice": [picks[j] for j in PICKS], "income": [5, 5, 6, 6]})
    for j, label in enumerate(labels):
        frame[heading.format(name="price", label=label)] = PRICES[:, j]
        frame[heading.format(name="size", label=label)] = SIZES[:, j]
    return frame


MODES = ["pier", "beach", "big_boat"]


@pytest.mark.parametrize(
    ("heading", "labels", "picks"),
    [
        ("{name}{label}", "123", "123"),
        ("{name}{label}", "123", ["choice1", "choice2", "choice3"]),
        ("{name}_{label}", "012", "012"),
        ("alt{label}_{name}", "123", "123"),
        ("{name}_alt{label}", "123", "ABC"),
        ("{name}{label}", "ABC", "123"),
        ("{label}_{name}", "ABC", "abc"),
        ("{name}.{label}", MODES, ["Pier", "beach", "big boat"]),
    ],
)
def test_wide_choices_need_no_option(heading, labels, picks):
    data = read(wide(heading, labels, picks).to_csv(index=False))
    check_offers(data, labels)
    assert (list(data.covariates), names(data)) == (["income"], ((), ("price", "size")))


def test_picks_that_could_mean_other_offers_are_refused_until_an_option_settles_them():
    with pytest.raises(rm.DataError, match='count from 0, pass codes="0,1,2"'):
        rm.read(wide(picks="012"))
    check_offers(rm.read(wide(picks="012"), codes="0,1,2"), "123")
    numbered = wide("{label}_{name}", MODES, "312")
    with pytest.raises(rm.DataError, match="name those in items"):
        rm.read(numbered)
    check_offers(rm.read(numbered, items=["beach", "big_boat", "pier"]), MODES)
    with pytest.raises(rm.DataError, match="row 3, column 'choice': 'peer' is none of the alternatives"):
        rm.read(wide("{name}_{label}", MODES, ["peer", *MODES[1:]]))


def test_an_opt_out_has_no_attributes():
    frame = wide().drop(columns=["price3", "size3"])
    with pytest.warns(rm.RankmixWarning, match="'3' has no columns"):
        assert rm.read(frame).item_covariates.loc[(1, "3")].tolist() == [0, 0]
    with pytest.warns(rm.RankmixWarning, match="'none' was read as no answer"):
        rm.read(frame.replace({"choice": {"3": "none"}}))


def test_an_alternative_may_not_be_offered():
    assert rm.read(wide().assign(av3=[0, 1, 1, 1])).orderings()[:2] == ["2 > 1", "3 > 1 = 2"]
    with pytest.raises(rm.DataError, match="row 2, column 'av3': this alternative is chosen"):
        rm.read(wide().assign(av3=[1, 0, 1, 1]))
    blank = wide().assign(price3=[None, 20, 40, 10], size3=[None, 1, 1, 2])
    with pytest.warns(rm.RankmixWarning, match="all blank was read as not offered"):
        assert rm.read(blank).orderings()[0] == "2 > 1"


def test_a_brand_that_offers_share_is_an_attribute_and_no_side():
    frame = pd.DataFrame({"brand1": list("xyzxyzxyzx"), "brand2": list("xzxyxyyyxz"), "choice": [1, 2] * 5})
    data = rm.read(frame.assign(price1=range(10, 20), price2=range(30, 20, -1)))
    assert (data.items, len(data), names(data)) == (("1", "2"), 10, ((), ("brand", "price")))


@pytest.mark.parametrize("ranks", [[[2, 3, 1], [1, 2, 3], [3, 1, 2]], [[1, 2], [2, 1], [1, 2]]])
def test_ranks_beside_a_choice_stay_ranks(ranks):
    frame = pd.DataFrame(ranks, columns=["rank_tea", "rank_milk", "rank_beer"][: len(ranks[0])])
    data = rm.read(frame.assign(choice=["tea", "milk", "tea"]))
    assert (data.ranks.tolist(), list(data.covariates), data.item_covariates) == (ranks, ["choice"], None)


@pytest.mark.parametrize("heading", ["country;area", ";area", "item;area"])
def test_a_table_beside_the_data(tmp_path, heading):
    (tmp_path / "items.csv").write_text(f"{heading}\nZA;1,5\nNA;0,5\nBW;2\n")
    data = read("NA,ZA", "1,2", "2,1", layout="ranks", item_covariates=tmp_path / "items.csv")
    assert values(data, "area") == {"ZA": 1.5, "NA": 0.5, "BW": 2}


def test_a_table_joins_the_files_own_and_says_what_it_lacks():
    lines = ["left,right,winner", "y,x,right", "x,z,left"]
    with pytest.warns(rm.RankmixWarning, match="no values for z"):
        assert names(read(*lines, item_covariates={"size": {"x": 1, "y": 2}})) == (("size",), ("first",))
    with pytest.raises(rm.DataError, match="'own': two item covariates"):
        read(*LONG, partial="top", item_covariates={"own": dict.fromkeys("abc", 1)})


def test_the_commands_take_the_table_and_never_write_over_it(tmp_path, capsys):
    data, table = tmp_path / "ranks.csv", tmp_path / "items.csv"
    data.write_text("A,B,C\n2,3,1\n1,2,3\n")
    table.write_text("salad,acid\nA,1\nB,2\nC,4\n")
    assert run(["describe", str(data), "--item-covariates", str(table), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["item_covariates"] == ["acid"]
    assert run(["impute", str(data), "--item-covariates", str(table), "-o", str(table)]) != 0
    assert "is the input" in capsys.readouterr().err
    table.write_text("salad,acid\nP,1\nQ,2\n")
    assert run(["describe", str(data), "--item-covariates", str(table)]) != 0
    assert "items.csv: the item covariates name no items" in capsys.readouterr().err


GRID = np.array([[1.5, 2, 3], [4, np.nan, 6], [7, 8, 9]])
GIVEN = {
    "items": ["007", "=y", "z"],
    "item_covariates": {
        "price": GRID,
        "count": GRID + 1,
        "size": ["=s", "m", "m"],
        "level": [[1] * 3, [2] * 3, [1] * 3],
    },
    "covariates": {"price_a": [1, 2, 3], "price_b": [4, 5, 6]},
}


@pytest.mark.parametrize(
    ("layout", "data"),
    [
        ("pairs", rm.Rankings.from_pairs(["=y", "007", "z"], ["007", "z", "=y"], [0, 1, 0.5], **GIVEN)),
        ("long", rm.Rankings.from_pairs(["=y", "007", "z"], ["007", "z", "=y"], [0, 1, 0.5], **GIVEN)),
        ("long", rm.Rankings([[2, 3, 1], [0, 0, 1], [0, 0, 0]], partial="top", **GIVEN)),
        ("choices", rm.Rankings.from_choices([GIVEN["items"]] * 3, ["z", None, "007"], **GIVEN)),
    ],
)
def test_what_is_written_reads_back(tmp_path, layout, data):
    data.to_csv(tmp_path / "a.csv", layout=layout)
    again = rm.read(tmp_path / "a.csv", items=data.items)
    assert again == data
    expected = data.item_covariates
    if layout == "pairs":
        expected = expected.iloc[[0, 1, 3, 5, 7, 8]]
    pd.testing.assert_frame_equal(again.item_covariates, expected, check_like=True, check_dtype=False)
    assert [name for name in again.covariates if name != "judge"] == ["price_a", "price_b"]


@pytest.mark.parametrize("layout", ["ranks", "orderings", "long", "pairs"])
def test_every_layout_keeps_the_sides(tmp_path, layout):
    data = rm.Rankings.from_pairs(["y", "007", "z"], ["007", "z", "y"], [0, 1, 0.5])
    data.to_csv(tmp_path / "a.csv", layout=layout)
    assert first_sides(rm.read(tmp_path / "a.csv")) == ["y", "007", "z"]


def test_a_layout_warns_of_what_it_cannot_hold(tmp_path):
    data = rm.Rankings([[2, 1]], items=["x", "y"], item_covariates={"size": {"x": 1, "y": 2, "new": 3}})
    with pytest.warns(rm.RankmixWarning, match="cannot hold the item covariates 'size'; layout=\"long\""):
        data.to_csv(tmp_path / "a.csv")
    with pytest.warns(rm.RankmixWarning, match="not written: 'new'"):
        data.to_csv(tmp_path / "a.csv", layout="long")


def test_the_public_files(shared):
    folder = shared / "data" / "comparisons"
    games = pd.read_csv(folder / "baseball.csv")
    data = rm.read(folder / "baseball.csv")
    home_won = [text.startswith(side) for text, side in zip(data.orderings(), first_sides(data), strict=True)]
    assert data.counts[home_won].sum() == games["home.wins"].sum()

    offers = pd.read_csv(folder / "electricity.csv")
    data = rm.read(folder / "electricity.csv")
    assert (data.n_judges, data.judges.tolist()) == (361, offers["id"].tolist())
    assert (data.ranks.argmin(axis=1) + 1).tolist() == offers["choice"].tolist()
    np.testing.assert_array_equal(data.item_covariates["cl"].unstack(), offers.filter(regex="^cl"))

    lines = pd.read_csv(folder / "game_long.csv")
    with pytest.warns(rm.RankmixWarning):
        data = rm.read(folder / "game_long.csv")
    assert (names(data), list(data.covariates)) == (((), ("own",)), ["age", "hours", "chid"])
    assert values(data, "own") == {(line.chid - 1, line.platform): line.own for line in lines.itertuples()}

    data = rm.read(folder / "salad.csv", item_covariates=folder / "salad_features.csv")
    assert data.item_covariates.loc["B"].tolist() == [0.5, 10]
