"""Tables of pairs and choices that would pass for something else."""

import csv
import io

import pytest

import rankmix as rm

pytestmark = pytest.mark.filterwarnings("error")

GAMES = [("Avon", "Bree", 0), ("Cole", "Avon", 1), ("Bree", "Dale", 1), ("Dale", "Cole", 0)] * 6
NUMBER = {"Avon": 17, "Bree": 205, "Cole": 31, "Dale": 48}
WON = [(a, b) if won else (b, a) for a, b, won in GAMES]
ORDERINGS = [f"{winner} > {loser}" for winner, loser in WON]
NUMBERED = [f"{NUMBER[winner]} > {NUMBER[loser]}" for winner, loser in WON]


def read(header, rows, **options):
    text = io.StringIO()
    csv.writer(text).writerows([header.split(","), *rows])
    return rm.read(io.StringIO(text.getvalue()), **options)


def with_people(heading, n_people=4):
    return f"{heading},winner,loser", [(100 + i % n_people, *pair) for i, pair in enumerate(WON)]


@pytest.mark.parametrize("heading", ["resp", "rid", "session id", "Session_ID", "student"])
def test_a_likely_judge_is_taken(heading):
    data = read(*with_people(heading))
    assert (data.n_judges, data.orderings()) == (4, ORDERINGS)
    assert read(*with_people(heading, len(WON))).judges is None


@pytest.mark.parametrize(("heading", "n_people"), [("session", 4), ("pid", 4), ("uid", 4), ("resp", 2)])
def test_a_possible_judge_is_named_in_a_warning(heading, n_people):
    table = with_people(heading, n_people)
    with pytest.warns(rm.RankmixWarning, match=f'judges="{heading}"'):
        assert read(*table).judges is None
    assert read(*table, judges=heading).n_judges == n_people
    assert read(*table, judges=False).judges is None


def test_a_person_goes_before_a_session():
    rows = [(i % 6, i % 2, *pair) for i, pair in enumerate(WON)]
    assert read("session_id,observer,winner,loser", rows).n_judges == 2


def test_texts_name_the_items_if_each_identifier_has_its_own():
    header = "Vote ID,Session ID,Winner ID,Winner Text,Loser ID,Loser Text,Left Choice ID,Right Choice ID"
    rows = [
        [i, i % 3, NUMBER[winner], winner, NUMBER[loser], loser, NUMBER[a], NUMBER[b]]
        for i, ((winner, loser), (a, b, _)) in enumerate(zip(WON, GAMES, strict=True))
    ]
    data = read(header, rows)
    assert (data.orderings(), data.n_judges) == (ORDERINGS, 3)
    assert read(header, rows, columns=["Winner ID", "Loser ID"]).orderings() == NUMBERED
    shared_text = [["Avon" if cell == "Dale" else cell for cell in row] for row in rows]
    assert read(header, shared_text).orderings() == NUMBERED


@pytest.mark.parametrize("header", ["First_robot,Second_robot,Winner", "robot1,robot2,winner"])
def test_a_winner_shows_that_numbers_are_sides(header):
    games = [*GAMES, ("Avon", "Dale", 1), ("Avon", "Dale", 0)]
    data = read(header, [(NUMBER[a], NUMBER[b], NUMBER[a if won else b]) for a, b, won in games])
    assert (data.kind, data.orderings()) == ("pairs", [*NUMBERED, "17 > 48", "48 > 17"])


def test_a_column_that_always_names_a_side_is_the_winner_in_any_language():
    with pytest.warns(rm.RankmixWarning, match="'voittaja' says who won"):
        data = read("seura 1,seura 2,voittaja", [(a, b, a if won else b) for a, b, won in GAMES])
    assert data.orderings() == ORDERINGS


TALLIES = [(1, 2, 5, 9, 2), (1, 3, 7, 4, 0), (2, 3, 6, 8, 1)]
TALLIED = {"1 > 2": 5, "2 > 1": 9, "1 = 2": 2, "1 > 3": 7, "3 > 1": 4, "2 > 3": 6, "3 > 2": 8, "2 = 3": 1}


def tallied(data):
    return dict(zip(data.orderings(), data.counts.tolist(), strict=True))


@pytest.mark.parametrize("sides", ["row,col", "item1,item2"])
def test_wins_and_losses_are_tallies_also_beside_adjusted_ones(sides):
    rows = [(*row, row[2] + row[4] / 2) for row in TALLIES]
    assert tallied(read(f"{sides},win,loss,tie,win.adj", rows)) == TALLIED


def test_wins_and_losses_are_no_items():
    with pytest.raises(rm.DataError, match="count wins and losses"):
        read("team,W,L", [("Avon", 12, 4), ("Bree", 9, 7), ("Cole", 4, 12)])
    header = "this,that,won,lost,tied"
    with pytest.raises(rm.DataError, match="count wins and losses"):
        read(header, TALLIES)
    assert tallied(read(header, TALLIES, layout="pairs", columns="this..tied")) == TALLIED
    assert read("judge,won,lost", [(1, 5, 9), (1, 7, 5), (2, 9, 7)]).orderings()[0] == "5 > 9"


# For each judge, the items of two tasks, and the places of the best and the worst in each.
SHOWN = [("pqr", "qrs"), ("srp", "pqs"), ("qsp", "rpq")] * 4
PICKS = [(1, 3, 2, 1), (2, 1, 3, 2), (3, 2, 1, 3), (1, 2, 1, 2)] * 3


def assert_chosen(data):
    offers = [list(offer) for tasks in SHOWN for offer in tasks]
    places = [place for picks in PICKS for place in picks]
    best, worst = ([own[i - 1] for own, i in zip(offers, places[end::2], strict=True)] for end in (0, 1))
    truth = rm.Rankings.from_choices(offers, best, worst, items=data.items)
    assert (data.orderings(), data.n_judges) == (truth.orderings(), len(SHOWN))


@pytest.mark.parametrize(
    "header", ["b1,w1,b2,w2", "MXD_1_b,MXD_1_w,MXD_2_b,MXD_2_w", "best1,worst1,best2,worst2"]
)
def test_numbered_picks_need_the_items_shown(header):
    with pytest.raises(rm.DataError, match="set1_item1"):
        read(header, PICKS)
    design = ",".join(f"set{task}_item{place}" for task in (1, 2) for place in (1, 2, 3))
    rows = [(*picks, *"".join(tasks)) for picks, tasks in zip(PICKS, SHOWN, strict=True)]
    assert_chosen(read(f"{header},{design}", rows))


def piped(placeholder, with_fields=True):
    places = [(task, place) for task in (1, 2) for place in (1, 2, 3)]
    fields = [f"{task}.{place}_MAXDIFF" for task, place in places]
    tags = ["ResponseId", *(f"C{task}_{place}" for task, place in places), *fields]
    texts = ["Response ID", *(f"Most and least? - {placeholder % field}" for field in fields), *fields]
    rows = [texts, [f'{{"ImportId":"{tag}"}}' for tag in tags]]
    for i, (picks, tasks) in enumerate(zip(PICKS, SHOWN, strict=True)):
        marks = [{picks[2 * t - 2]: "Most", picks[2 * t - 1]: "Least"}.get(place, "") for t, place in places]
        rows.append([f"R_{i}", *marks, *"".join(tasks)])
    width = len(tags) - (0 if with_fields else len(fields))
    return ",".join(tags[:width]), [row[:width] for row in rows]


@pytest.mark.parametrize("placeholder", ["[Field-%s]", "${e://Field/%s}"])
def test_piped_items_come_from_their_fields(placeholder):
    header, rows = piped(placeholder)
    assert_chosen(read(header, rows))
    assert_chosen(read(header, rows[2:]))
    with pytest.raises(rm.DataError, match="embedded data"):
        read(*piped(placeholder, with_fields=False))


def test_items_that_are_called_like_picks_stay_a_ranking():
    data = read("b1,w1,b2,w2", [(1, 3, 2, 4), (4, 1, 3, 2), (2, 4, 1, 3)] * 4)
    assert data.orderings()[0] == "b1 > b2 > w1 > w2"


def test_options_that_are_never_picked_are_the_other_items_shown():
    header, rows = "best,worst,option1,option2", ["pqrs", "tpqu", "rupt", "sqtr"]
    with pytest.warns(rm.RankmixWarning, match="the other items shown"):
        data = read(header, rows)
    assert data.orderings() == ["p > r = s > q", "t > q = u > p", "r > p = t > u", "s > r = t > q"]
    assert read(header, rows, columns=header.split(",")) == data
