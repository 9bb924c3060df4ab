"""rankmix.consensus: one ranking for all the judges.

`methods` defines the six kinds of consensus. `fit` holds the public function and its result.
"""
