"""What a family's own operations cost, in estimated nanoseconds. A family declares one of these."""

from math import factorial

from rankmix.kernels import subsets
from rankmix.kernels.arrays import ALL_PAIRS_ITEMS

TABLED_ITEMS = 9  # the most items for which a table of all rankings is built
CURVATURE_DRAWS = 400  # rankings whose covariance stands in for a Hessian that is too dear

_ROW_OVERHEAD = 20.0
_CLOSED_FORM_PER_ITEM = 20.0


class Workload:
    """A normaliser in closed form, and a weight that looks at every pair of items."""

    # Whether the lists into which partial rows expand take the cheapest route, and not simply one by one.
    routes_parts = False
    # Whether the Gibbs sampler keeps its speed when compiled quickly. For some kinds it takes twice as long.
    suits_quick_compiling = False

    def row(self, length: int) -> float:
        """To score a list of this length."""
        return _ROW_OVERHEAD + length * length

    def part(self, length: int) -> float:
        """To score one list among the many into which partial rows expand."""
        return self.row(length)

    def setup(self, m: int) -> float:
        """To prepare and normalise one component."""
        return _CLOSED_FORM_PER_ITEM * m

    def normalizer(self, m: int) -> float:
        """As `setup`, without the tables that only partial rows need."""
        return self.setup(m)

    def search_handicap(self, m: int) -> float:
        """How many times dearer an exact likelihood counts when it is weighed against simulating."""
        return 1.0

    def takes_hessian(self, scoring: float, m: int) -> bool:
        """Whether the exact curvature is worth having, given the cost of scoring the rows."""
        return True

    def approximate_curvature(self, m: int) -> float:
        """What standing in for the Hessian adds to the cost of a gradient."""
        return 0.0


class Enumerated(Workload):
    """A normaliser that sums over all rankings."""

    def setup(self, m: int) -> float:
        return factorial(m) * self.row(m)


class Stages(Workload):
    """A weight that counts reversed pairs, which a long list does by sorting."""

    suits_quick_compiling = True
    _PER_ITEM_AND_DOUBLING = 50.0

    def row(self, length: int) -> float:
        if length > ALL_PAIRS_ITEMS:
            return self._PER_ITEM_AND_DOUBLING * length * length.bit_length()
        return super().row(length)


class SeparateStages(Stages):
    """A parameter for each stage, so that the diagonal of the Hessian is enough."""

    suits_quick_compiling = False

    def takes_hessian(self, scoring: float, m: int) -> bool:
        return False


class Cycles(Workload):
    """A weight that follows the cycles of a permutation by pointer doubling."""

    _PER_ITEM_AND_DOUBLING = 3

    def row(self, length: int) -> float:
        return _ROW_OVERHEAD + self._PER_ITEM_AND_DOUBLING * length * length.bit_length()


class Presentations(Workload):
    """A weight that sums over the orders of presentation, by the subset recursion or from a table."""

    routes_parts = True
    suits_quick_compiling = True
    _PER_STEP = 20.0
    _LOOKUP = 100.0
    # The recursion's derivatives are slow, and it moves a centre by trial where simulation has a median.
    _RECURSION_HANDICAP = 10.0

    def row(self, length: int) -> float:
        return self._PER_STEP * length * 2**length

    def part(self, length: int) -> float:
        return self._LOOKUP if length <= TABLED_ITEMS else self.row(length)

    def search_handicap(self, m: int) -> float:
        return 1.0 if m <= TABLED_ITEMS else self._RECURSION_HANDICAP


class Places(Workload):
    """A weight that looks up each item's place, with a table over all subsets where that is in reach."""

    _PER_ITEM = 4
    _PER_STEP = 10.0
    _PER_GAIN = 20.0

    def row(self, length: int) -> float:
        return _ROW_OVERHEAD + self._PER_ITEM * length

    def setup(self, m: int) -> float:
        return self._PER_STEP * m * 2**m if m <= subsets.MAX_ITEMS else self._PER_GAIN * m * m

    def normalizer(self, m: int) -> float:
        return self._PER_GAIN * m * m


class Permanent(Places):
    """As `Places`, where the normaliser itself needs the table over all subsets."""

    _HESSIAN_COST = 5e5
    _PER_DRAWN_PAIR = 30

    def normalizer(self, m: int) -> float:
        return self.setup(m)

    def takes_hessian(self, scoring: float, m: int) -> bool:
        return scoring * m <= self._HESSIAN_COST

    def approximate_curvature(self, m: int) -> float:
        return self._PER_DRAWN_PAIR * CURVATURE_DRAWS * m**2


class Choices(Workload):
    """A weight that is a series of choices, each with its logarithm."""

    routes_parts = True
    suits_quick_compiling = True
    _PER_CHOICE = 15
    _HESSIAN_COST = 2e5
    _HESSIAN_ITEMS = 25

    def row(self, length: int) -> float:
        return _ROW_OVERHEAD + self._PER_CHOICE * length

    def takes_hessian(self, scoring: float, m: int) -> bool:
        return scoring * m <= self._HESSIAN_COST and m <= self._HESSIAN_ITEMS


class Comparisons(Choices):
    """Choices among the items shown, which have no ranking to simulate."""

    _HESSIAN_COST = 1e6

    def search_handicap(self, m: int) -> float:
        return 0.0
