"""Tables 7 and 8 of the study of CCA with unfolding, with ISR mixtures added.

The data sets are those of unfolding_paper.py. This stands apart because the ISR fits to 9 items are slow.
"""

from functools import partial

from benchmarks.studies import unfolding_paper

REPLICATIONS = unfolding_paper.REPLICATIONS
design, report = unfolding_paper.design, unfolding_paper.report
measure = partial(unfolding_paper.measure, with_isr=True)
