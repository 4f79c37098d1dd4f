"""The user's tables as they would have been in an earlier period, and what was really wanted in it."""

import warnings
from dataclasses import replace

import numpy as np

from pyomo_scm.chain.actuals import Actuals
from pyomo_scm.chain.reading import demands
from pyomo_scm.chain.supply_chain import SupplyChain
from pyomo_scm.errors import FormatError, OptionError, listing
from pyomo_scm.formats.problems import Problems
from pyomo_scm.formats.tables.reading import Reading, build
from pyomo_scm.uncertainty.polynomial import variables_of

_LEAST_HISTORY = 4  # periods before the first replayed one: with fewer, a forecast has no spread worth the name
_OF_TODAY = ("firm", "opening_backlog")  # cells that describe today, and that a replay carries for itself


class Past:
    """The last `periods` of the history. Each is known by its row there."""

    def __init__(self, reading: Reading, periods: int, source: str) -> None:
        if reading.forecast is None:
            raise FormatError(
                f"No demand of {source} follows a history, so there is nothing to replay. "
                "Add a history table, and leave the demand's figures out."
            )
        if reading.chain.periods < 2:
            raise OptionError("A backtest carries stock from period to period, so the horizon must be at least 2.")
        self._reading, self._source, history = reading, source, reading.forecast._history
        self._history = replace(history, sales=history.sales[list(dict.fromkeys(reading.fitted.values()))])
        end = int(np.flatnonzero(self._history.sales.notna().any(axis=1))[-1]) + 1
        if periods > (most := end - _LEAST_HISTORY):
            advice = f"at most {most} can be replayed" if most > 0 else "none can be replayed"
            raise OptionError(
                f"The history has {end} periods, and the first forecast needs {_LEAST_HISTORY}, so {advice}."
            )
        self.rows, self.labels = range(end - periods, end), history.labels()
        self._tables = {key: table for key, table in reading.tables.items() if key != "waiting"}
        for key in self._tables.keys() - {"history"}:
            rows = [
                replace(row, cells={column: cell for column, cell in row.cells.items() if column not in _OF_TODAY})
                for row in self._tables[key].rows
            ]
            self._tables[key] = replace(self._tables[key], rows=rows)

    def chain_at(self, row: int, oldest: int) -> SupplyChain:
        """The chain that starts in that period, fitted to the sales before it. `oldest` is the greatest age carried."""
        reading, history = self._reading, self._history
        sales = history.sales.iloc[:row].copy()
        sales.iloc[-1] = sales.iloc[-1].mask(sales.isna().all(), 0.0)  # an item that is yet to be launched
        timing = reading.timing
        if self._is_dated:
            timing = replace(timing, first=int(history.sales.index[row]))
        with warnings.catch_warnings(action="ignore"):  # reading the file has given its notes
            past = replace(history, sales=sales)
            return build(self._tables, reading.settings, timing, Problems(self._source), past, oldest).chain

    def actuals_at(self, row: int, chain: SupplyChain, rng: np.random.Generator) -> Actuals:
        """The real demand. Whatever else is random is drawn from its own distribution."""
        sold = self._history.sales.iloc[row].fillna(0.0)
        demand = {sale: float(sold[name]) for sale, name in self._reading.fitted.items()}
        fitted = variables_of(each.quantity[0] for each in demands(chain.productions.values()) if each.name in demand)
        told = {variable.source for variable in fitted}
        others = dict.fromkeys(v.source for v in chain.random_variables if v.period == 1 and v.source not in told)
        drawn = ((source.names, source.at_quantiles(rng.random(1))[0].tolist()) for source in others)
        return Actuals(demand, value={k: v for names, values in drawn for k, v in zip(names, values, strict=True)})

    @property
    def _is_dated(self) -> bool:
        """Whether the history's periods are on the plan's own calendar."""
        return self._history.scale is self._reading.timing.scale

    def notes(self) -> list[str]:
        """Where the replay has to depart from what really happened."""
        reading, sales, found = self._reading, self._history.sales, []
        gaps = (sales.isna() & sales.ffill().notna()).iloc[self.rows.start : self.rows.stop].any()
        if gaps.any():
            names = listing(map(repr, gaps.index[gaps]))
            found.append(f"Some replayed periods have no figure for {names}. Nothing is taken to be wanted in them.")
        wanted = demands(reading.chain.productions.values())
        if others := [repr(each.name) for each in wanted if each.name not in reading.fitted]:
            found.append(f"The demand of {listing(others)} does not follow the history, so its own rows give it.")
        told = {v.source for v in variables_of(q for each in wanted for q in each.quantity)}
        if chance := [repr(v.name) for v in reading.chain.random_variables if v.period == 1 and v.source not in told]:
            found.append(f"The history has no record of {listing(chance)}. Both policies meet the same random draws.")
        if counted := self._counted_rows():
            found.append(
                f"The periods in {listing(counted, most=3)} are not dates of the history, "
                "so they count from each replayed period anew."
            )
        return found

    def _counted_rows(self) -> list[str]:
        now = self._reading.timing
        then = replace(now, first=now.first - self._is_dated)
        rows = (row for key, table in self._reading.tables.items() if key != "history" for row in table.rows)
        spans = ((row, now.span(row)) for row in rows if not row.has("firm"))
        return [row.where for row, span in spans if span and len(span) < now.periods and span == then.span(row)]
