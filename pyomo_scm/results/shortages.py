"""Which sales are at risk of running out, and when."""

import pandas as pd

from pyomo_scm.results.simulation import Simulation

AT_RISK = 0.05  # a chance of a shortage in one period


def at_risk(simulation: Simulation) -> pd.DataFrame:
    """Each such sale, soonest first: its first period at risk, its worst one, and the units it is expected to lose."""
    table, rows = simulation.shortages, []
    lost = simulation.fill_rate.set_index("production")["lost_demand"]
    for name, own in table[table["chance"] >= AT_RISK].groupby("production", sort=False):
        first, worst = own.iloc[0], own.loc[own["chance"].idxmax()]
        rows.append(
            [
                first.name,
                first["item"],
                name,
                first["period"],
                first["chance"],
                worst["period"],
                worst["chance"],
                max(lost[name], 0.0),
            ]
        )
    columns = ["row", "item", "sale", "at risk from", "chance then", "worst period", "worst chance", "units lost"]
    found = pd.DataFrame(rows, columns=columns)
    found["row"] = table["period"].rank(method="dense").to_numpy()[found["row"].to_numpy(dtype=int)]
    return found.sort_values(["row", "chance then", "units lost"], ascending=[True, False, False]).drop(columns="row")
