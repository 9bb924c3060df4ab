"""rankmix.unfold: one map of judges and items. Start at `fit.py`, which states the method."""

from rankmix.moved import former_classes

__getattr__ = former_classes(__name__)  # for old pickles
