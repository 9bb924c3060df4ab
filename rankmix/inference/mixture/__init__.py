"""What EM, SEM-Gibbs and the posterior share: the problem, its scoring, labels, prediction and completion."""

from rankmix.moved import former_classes

__getattr__ = former_classes(__name__)  # for old pickles
