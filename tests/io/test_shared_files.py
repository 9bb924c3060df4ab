import numpy as np
import pytest
from preflibtools.instances import OrdinalInstance

import rankmix as rm

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")

# The judges and items of each question. PrefLib files are checked against preflibtools below.
SIZES = {
    "aberdeen_2012_ward5": [(3758, 11)],
    "edinburgh_2017_ward1": [(14207, 10)],
    "minneapolis_2021_ward2": [(9519, 6)],
    "msforms_data": [(2, 3)],
    "qualtrics_fruits_vegetables": [(26, 5), (26, 7)],
    "surveymonkey_starwars": [(836, 6)],
    "bodyfat": [(252, 7)],
    "ecoli_with_ties": [(336, 8)],
    "glass": [(214, 6)],
    "housing": [(506, 6)],
    "iris": [(150, 3)],
    "segment": [(2310, 7)],
    "vowel": [(528, 11)],
    "wine": [(178, 3)],
    "apa": [(5738, 5)],
    "idea": [(98, 5)],
    "living_places": [(1439, 3)],
    "political_goals": [(2262, 4)],
    "song": [(83, 5)],
    "sports": [(130, 7)],
    "apa_all_ballots": [(15449, 5)],
    "breakfast": [(42, 15)],
    "emond_mason": [(112, 15)],
    "european_values": [(1911, 4)],
    "eurovision": [(34, 8)] * 6,
    "irish_poll_1997": [(1083, 5)],
    "potato": [(12, 20)],
    "quiz": [(70, 4)] * 4,
    "us_states": [(104, 50)],
}


@pytest.mark.parametrize("name", SIZES)
def test_a_file_reads_without_options(shared, name):
    (path,) = (shared / "data").glob(f"*/{name}.*")
    assert [(data.n_judges, data.n_items) for data in rm.read_questions(path).values()] == SIZES[name]


# The options that are asked for, then the kind, the judges, the items and the first row.
COMPARISONS = {
    "data/comparisons/arena_20240814": ({}, "pairs", 1_670_250, 129, "RWKV-4-Raven-14B > alpaca-13b"),
    "data/comparisons/baseball": ({}, "pairs", 273, 7, "Milwaukee > Detroit"),
    "data/comparisons/beach": ({}, "pairs", 60, 15, "15 > 2"),
    "data/comparisons/beans": ({}, "choices", 842, 10, "PM2 Don Rey > SJC 730-79 > BRT 103-182"),
    "data/comparisons/german_parties2009": ({"codes": "1,-1"}, "pairs", 192, 6, "Linke > none"),
    "data/comparisons/issues_maxdiff": ({}, "choices", 350, 13, "drugs > education = race > abortion"),
    "data/comparisons/llmfao": ({}, "pairs", 124, 59, "Airoboros L2 70B = Weaver 12k"),
    "data/comparisons/pudding": ({}, "pairs", 745, 6, "1 > 2"),
    "cases/files/best-worst-minimal": ({}, "choices", 6, 3, "tea > juice > milk"),
    "cases/files/google-forms-best-worst-grid": ({}, "choices", 6, 6, "Banana > Apple = Cherry > Date"),
    "cases/files/match-results-home-away": ({}, "pairs", 12, 4, "Avon > Bree"),
    "cases/files/pairwise-left-right-winner": ({}, "pairs", 3, 4, "Avon > Bree"),
    "cases/files/qualtrics-maxdiff": ({"codes": "1,2"}, "choices", 8, 6, "Elder > Cherry = Date > Banana"),
    "cases/files/tricot-best-worst": ({}, "choices", 30, 5, "Alba > Cora > Elm"),
}


@pytest.mark.parametrize("name", COMPARISONS)
def test_a_file_of_comparisons_reads(shared, name):
    options, *expected = COMPARISONS[name]
    path = shared / f"{name}.csv"
    if options:
        with pytest.raises(rm.DataError, match=f'codes="{options["codes"]}"'):
            rm.read(path)
    data = rm.read(path, **options)
    assert [data.kind, data.n_judges, data.n_items, *data[0].orderings()] == expected


def test_the_arena_without_the_ties_in_which_both_are_bad(shared):
    data = rm.read(shared / "data/comparisons/arena_20240814.csv", columns="model_a..ties")
    assert data.n_judges == 1_374_996


@pytest.mark.parametrize("name", ["match-results-home-away", "pairwise-left-right-winner"])
def test_the_stronger_side_wins_wherever_it_stands(shared, name):
    pairs = [text.split(" > ") for text in rm.read(shared / f"cases/files/{name}.csv").orderings()]
    assert len(pairs) == 12
    assert all(winner < loser for winner, loser in pairs)


def test_coffee_leads_when_the_survey_is_weighted(shared):
    data = rm.read(shared / "cases/files/survey-weights.csv", sample_weight="s_weight")
    assert data.items[np.average(data.ranks, axis=0, weights=data.sample_weight).argmin()] == "coffee"


def ballots(data):
    """As preflibtools holds them: each order, as blocks of item numbers, with its count."""
    found = {}
    for row, count in zip(data.ranks, data.counts.tolist(), strict=True):
        order = tuple(tuple((np.flatnonzero(row == rank) + 1).tolist()) for rank in sorted(set(row) - {0}))
        found[order] = found.get(order, 0) + count
    return found


def peer_ballots(path):
    peer, found = OrdinalInstance(str(path)), {}
    for order, count in peer.multiplicity.items():
        order = tuple(tuple(sorted(block)) for block in order)
        found[order] = found.get(order, 0) + count
    return tuple(peer.alternatives_name.values()), found


def test_preflib_files_agree_with_preflibtools(shared):
    paths = sorted((shared / "data/preflib").glob("*.*"))
    assert len(paths) == 12
    for path in paths:
        data = rm.read(path)
        assert (data.items, ballots(data)) == peer_ballots(path), path.name


def test_legacy_files_equal_their_twins(shared):
    paths = sorted((shared / "data/preflib/legacy").iterdir())
    assert len(paths) == 4
    for path in paths:
        old, new = rm.read(path), rm.read(path.parent.parent / path.name)
        assert (old.items, ballots(old)) == (new.items, ballots(new)), path.name
