"""rankmix.consensus: one ranking for all the judges.

`methods` defines the six kinds of consensus. `fit` holds the public function and its result.
"""

from rankmix.moved import former_classes

__getattr__ = former_classes(__name__)  # for old pickles
