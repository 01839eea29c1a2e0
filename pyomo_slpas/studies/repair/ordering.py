"""The order of repairs: greedy on bundles while many are left, and for the last ten a search of all subsets."""

from collections.abc import Callable, Iterable

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.grid.columns import Branch, Gen
from pyomo_slpas.grid.network import Network
from pyomo_slpas.shedding.search.moves import OVERHEAD
from pyomo_slpas.studies.contingencies import BRANCH, Contingency, Element
from pyomo_slpas.studies.detail import DetailedRow
from pyomo_slpas.studies.findings import load_of
from pyomo_slpas.studies.parallel.workers import Workers
from pyomo_slpas.studies.reinforcement.candidates import Candidate, Situation
from pyomo_slpas.studies.repair.schedule import best_order, energy_of, stages_of
from pyomo_slpas.studies.repair.transport import Transport
from pyomo_slpas.studies.results import Row

FEW = 10
BY_TRANSPORT, BY_PRICES = 3, 2  # bundles that get an AC solve in a greedy step; empirical
GAP = 5e-3  # of the energy
WORK = 100_000  # solves times buses
SAME = 1e-6  # of the load

Done = frozenset[int]  # places in the list of damaged elements


class Ordering:
    def __init__(
        self, workers: Workers, damaged: list[Element], hours: Floats, crews: int, note: Callable[[int], None]
    ) -> None:
        self._workers, self._damaged, self._hours, self._crews, self._note = workers, damaged, hours, crews, note
        engine, self._all = workers.study.engine, frozenset(range(len(damaged)))
        self._case, self._load = engine.case, load_of(engine.case)
        self._transport = Transport(engine.base, engine.recipe.kept, damaged)
        self.rows: dict[Done, Row] = {}

    def contingency(self, done: Done) -> Contingency:
        return Contingency.of([self._damaged[place] for place in sorted(self._all - done)])

    def shed(self, done: Done) -> float:
        """A stage without a plan counts as losing all."""
        return self._load if (shed := self.rows[done].load_shed_mw) is None else shed

    def _solve(self, stages: Iterable[Done]) -> None:
        new = [each for each in dict.fromkeys(stages) if each not in self.rows]
        for rows in self._workers.solve(enumerate(map(self.contingency, new)), len(new)):
            self.rows.update({new[place]: row for place, row in rows})

    def run(self) -> list[int]:
        order: list[int] = []
        self._solve([frozenset(), self._all])
        least = (self.rows[self._all].load_shed_mw or 0) + SAME * self._load
        while len(self._all) - len(order) > FEW:
            if self.shed(done := frozenset(order)) <= least:
                return order + sorted(self._all - done, key=lambda place: (self._hours[place], place))
            order += self._next_bundle(done)
            self._note(len(order))
        return order + self._the_rest(frozenset(order))

    def _next_bundle(self, done: Done) -> list[int]:
        """That which saves most for its time, by AC solves of the few that promise most."""
        transport = self._transport

        def rates(bundles: Iterable[Done], shed: Callable[[Done], float]) -> list[tuple[float, list[int]]]:
            found = (
                ((shed(done) - shed(done | each)) / self._hours[list(each)].sum(), sorted(each)) for each in bundles
            )
            return sorted(found, key=lambda each: (-each[0], len(each[1]), each[1]))

        bundles = [
            frozenset(each) for _, each in rates(transport.bundles(done, self._hours), transport.shed)[:BY_TRANSPORT]
        ]
        if not bundles or self.shed(done) > transport.shed(done) + SAME * self._load:
            bundles += self._by_prices(done)
        self._solve(done | each for each in bundles)
        return sorted(rates(bundles, self.shed)[0][1], key=lambda place: transport.shed(done | {place}))

    def _by_prices(self, done: Done) -> list[Done]:
        """For what the transport network cannot see. Without prices, the quickest."""
        row, case, network, left = self.rows[done], self._case, Network(self._case), sorted(self._all - done)
        gains = np.zeros(len(left))
        if isinstance(row, DetailedRow) and row.prices:
            remedy = self.shed(done) - (row.load_disconnected_mw or 0)
            state = Situation(remedy, 0.0, np.zeros(network.size, dtype=bool), row.prices)
            for index, (kind, number) in enumerate(self._damaged[place] for place in left):
                if kind == BRANCH:
                    r, x, b = case.branch[number - 1, [Branch.R, Branch.X, Branch.B]]
                    rows = (network.from_bus[number - 1], network.to_bus[number - 1])
                    mended = Candidate("", None, "branch", rows, impedance=complex(r, x), charging=b)
                else:
                    mvar, mw = np.minimum(case.gen[number - 1, [Gen.QMAX, Gen.PMAX]], self._load)
                    mended = Candidate("", None, "unit", (network.gen_bus[number - 1],), mvar, mw)
                is_live = row.prices.voltages[list(mended.rows)].all()
                gains[index] = mended.promise(state._replace(value=np.inf), case.base_mva) if is_live else 0.0
        best = np.lexsort((self._hours[left], -gains / self._hours[left]))[:BY_PRICES]
        return [frozenset([left[index]]) for index in best.tolist()]

    def _the_rest(self, done: Done) -> list[int]:
        """The best order under estimates from below is solved, until none promises more than one that has been.

        A subset is first taken to shed no less than a larger one, which leads to a good order soon. But a repair can
        do harm, so for as long as the budget lasts the search goes on with the transport network's bound alone.
        """
        left = sorted(self._all - done)
        hours, bits = self._hours[left].tolist(), np.arange(2 ** len(left))
        subsets = [done | {place for index, place in enumerate(left) if each >> index & 1} for each in bits.tolist()]
        bounds, is_known = np.array([self._transport.shed(each) for each in subsets]), np.zeros(len(bits), dtype=bool)
        guesses, best = bounds.copy(), tuple(range(len(left)))

        def solve(stages: list[int]) -> None:
            self._solve(subsets[each] for each in stages)
            for each in stages:
                bounds[each] = guesses[each] = self.shed(subsets[each])
                is_known[each] = True
                if self.rows[subsets[each]].load_shed_mw is not None:
                    np.maximum(guesses, guesses[each], out=guesses, where=(bits & ~each == 0) & ~is_known)

        def energy(order: tuple[int, ...], table: Floats) -> float:
            return energy_of(order, hours, self._crews, table.tolist())

        solve([0, *(int(bits[-1]) ^ 1 << index for index in range(len(left)))])
        least = np.inf
        for table, budget in ((guesses, np.inf), (bounds, len(self.rows) + WORK // (len(self._case.bus) + OVERHEAD))):
            while len(self.rows) < budget:
                order = best_order(hours, self._crews, table)
                if least <= (1 + GAP) * energy(order, table) + SAME * self._load:
                    break
                solve([stage for *_, stage in stages_of(order, hours, self._crews) if not is_known[stage]])
                least, best = min((least, best), (energy(order, table), order))
        return [left[index] for index in best]
