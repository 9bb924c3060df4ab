"""scikit-lr's side of the label-ranking jobs. It may run under another interpreter, without rankmix."""

import sys

from sklr.tree import DecisionTreeLabelRanker

from benchmarks.peers.timing import cross_validated, time_calls

if __name__ == "__main__":
    folder = sys.argv[2]
    time_calls(folder, *cross_validated(folder, lambda: DecisionTreeLabelRanker(random_state=0)))
