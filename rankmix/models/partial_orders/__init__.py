"""`same_ranking=True`: all that a judge states is one partial order."""
