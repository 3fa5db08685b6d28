"""`exact`: one exchange of utilities, then the proven optimum."""

from bs_node.methods.search import Searching
from bs_node.optimize.band_milp import choose_bands
from bs_node.optimize.band_search import assign_in_bands
from bs_node.optimize.time_left import TimeLeft
from common.methods.declaration import method


@method("exact")
class Exact(Searching):
    """An exact matching, and under the either-band rule a search over the pairs' bands."""

    cost_s = 1e-4, 5e-3

    def finish(self, time_left: TimeLeft) -> None:
        """What the counted search leaves unproven goes to HiGHS, until the time is up."""
        self._search(time_left)
        if not self._proven():
            problem = self.problem
            in_uplink, bound = choose_bands(problem, self.prices, self.best.objective, time_left)
            if in_uplink is not None:
                self._improve(assign_in_bands(problem, in_uplink))
            self.bound = min(self.bound, bound)
        self.timed_out = not self._proven()
