import numpy as np
import pytest
from hypothesis import given
from scipy.stats import rankdata

from rankmix.data.measures.correlation import RowCorrelations
from tests import plain_distances as plain


def compared(data):
    """Each row as it is compared, with NaN for the items that it leaves out."""
    if data.partial == "subset":
        return np.where(data.ranks > 0, data.ranks, np.nan)
    return np.array([rankdata(plain.completions(row, "top"), axis=1).mean(0) for row in data.ranks.tolist()])


def correlation(a, b, partial):
    common = ~np.isnan(a + b)
    if partial == "subset":
        return plain.spearman(a[common], b[common])
    return np.corrcoef(a, b)[0, 1] if min(np.ptp(a), np.ptp(b)) > 1e-9 else 0.0


@given(plain.small_rankings())
def test_correlations_follow_their_definition(data):
    centers, rows = np.array(plain.every_ranking(data.n_items, False)[::17]), compared(data)
    prepared = RowCorrelations(data.internal_rows, data.partial)
    for found, others in ((prepared.with_centers(centers), centers), (prepared.with_each_other(), rows)):
        expected = [[correlation(row, other, data.partial) for other in others] for row in rows]
        assert found == pytest.approx(np.array(expected), abs=1e-12)


@pytest.mark.parametrize("m", [45, 400])
def test_long_subset_rows(m):
    data = plain.random_rankings(0, 6, m, "subset", hidden=0.15)
    center = np.random.default_rng(1).permutation(m) + 1
    expected = [correlation(row, center, "subset") for row in compared(data)]
    assert RowCorrelations(data.internal_rows, "subset").with_centers(center[None])[:, 0] == pytest.approx(
        expected
    )
