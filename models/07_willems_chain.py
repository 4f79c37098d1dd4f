"""Lesson 7: a real chain, with far more scenarios than could ever be listed.

    python 07_willems_chain.py WORKBOOK [--chain 1] [--report plan.html]

The workbook is the supplement to S. P. Willems, "Real-world multiechelon supply chains used for inventory
optimization", Manufacturing & Service Operations Management 10(1), 2008. It is not part of this package.
"""

import argparse

import pyomo_scm as scm

parser = argparse.ArgumentParser(description="Plan one of Willems's 38 chains.")
parser.add_argument("workbook", help="the .xls or .xlsx file of the data set")
parser.add_argument("--chain", type=int, default=1, help="its number in the workbook")
parser.add_argument("--time-limit", type=float, default=25, help="seconds for the solve")
parser.add_argument("--report", help="also write this HTML page")
arguments = parser.parse_args()

try:
    # The workbook gives stages, costs, times and mean demand. The reader adds periods, prices and a demand process.
    chain = scm.read_willems(arguments.workbook, arguments.chain)
    print(chain)

    # With too many outcomes in a period, Benders trains on a sample of them, and the bound is marked "sampled".
    # The profit is always measured on fresh paths of the true distribution.
    result = scm.solve(chain, gap=0.01, time_limit=arguments.time_limit)
    print(f"\n{result}\n")

    # Lesson 3 again. Both policies meet the same paths, so luck mostly cancels in the gain.
    simulation = scm.simulate(result, 256, against="rolling", time_limit=10)
    print(f"Against re-planning on means:\n{simulation}\n")

    stock = simulation.stock.groupby("item")["mean"].mean().nlargest(5)
    print(f"The largest mean stocks:\n{stock.round(1).to_string()}")

    if arguments.report:
        scm.write_report(result, arguments.report, title=chain.name, simulation=simulation)
except scm.ScmError as error:
    parser.exit(1, f"{error}\n")

# Exercises
# 1. Draw the chain with scm.plots.hypergraph. Is the stock held before or after the points where it branches? Why?
# 2. Solve with seeds 0 to 4. How far does the sampled bound move, and can the gap be negative?
# 3. Pass margin=0.1 to read_willems. Predict what happens to the fill rate before you run it.
