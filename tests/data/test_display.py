import pandas as pd

import rankmix as rm


def test_a_fitted_tree_shows_its_nodes_as_a_table():
    tree = rm.RankTree(ccp_alpha=0.0)
    assert "ccp_alpha" in tree._repr_mimebundle_()["text/html"] and "ccp_alpha" in tree._repr_html_()
    data = rm.Rankings([[2, 3, 1]] * 4 + [[1, 2, 3]] * 4, items=["<a>", "b", "c"])
    page = tree.fit(pd.DataFrame({"age": range(8)}), data)._repr_mimebundle_()["text/html"]
    assert page == tree._repr_html_()
    assert "8 judges: 2 leaves" in page and "<td>age &lt;= 3.5</td>" in page
    assert "<td>c &gt; &lt;a&gt; &gt; b</td>" in page


def test_a_large_tree_says_how_many_nodes_it_hides():
    tree = rm.RankTree(ccp_alpha=0.0).fit(pd.DataFrame({"age": range(40)}), [[2, 3, 1], [1, 2, 3]] * 20)
    assert "... and 29 more" in tree._repr_html_()
