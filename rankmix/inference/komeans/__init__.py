"""rankmix.komeans: crisp clusters of orders.

`steps` has the loss and the two steps of the algorithm, and `search` runs them from the starts of `seeding`.
`group_average` is the hierarchical baseline. `fit` holds the public function and its result.
"""

from rankmix.moved import former_classes

__getattr__ = former_classes(__name__)  # for old pickles
