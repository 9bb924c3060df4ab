"""rankmix.cca: fuzzy clusters around Kemeny medians.

Read `alternation` first: it is the published algorithm. `fit` holds the public function and its result.
`search`, `sweep` and `center_moves` are rankmix's own way to find the centres from which it starts.
"""

from rankmix.moved import former_classes

__getattr__ = former_classes(__name__)  # for old pickles
