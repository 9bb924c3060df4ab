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
