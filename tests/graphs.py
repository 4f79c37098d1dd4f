"""Seeded policy graphs in StochOptFormat, and their optima from an extensive form that shares no code with ours."""

import json

import numpy as np
from scipy import optimize, sparse


def affine(terms, constant=0.0, products=()):
    listed = [{"variable": name, "coefficient": float(weight)} for name, weight in terms.items()]
    if not products:
        return {"type": "ScalarAffineFunction", "terms": listed, "constant": constant}
    squares = [{"variable_1": a, "variable_2": b, "coefficient": weight} for a, b, weight in products]
    return {"type": "ScalarQuadraticFunction", "affine_terms": listed, "quadratic_terms": squares, "constant": constant}


def within(function, lower=None, upper=None):
    function = {"type": "Variable", "name": function} if isinstance(function, str) else function
    if lower == upper:
        return {"function": function, "set": {"type": "EqualTo", "value": lower}}
    ends = {key: value for key, value in (("lower", lower), ("upper", upper)) if value is not None}
    kind = "Interval" if len(ends) == 2 else "GreaterThan" if "lower" in ends else "LessThan"
    return {"function": function, "set": {"type": kind, **ends}}


def subproblem(names, objective, constraints, sense="min", states=("stock",), random=()):
    ends = {state: {"in": f"{state}_in", "out": f"{state}_out"} for state in states}
    variables = [{"name": name} for name in (*names, *random, *(n for pair in ends.values() for n in pair.values()))]
    model = {"variables": variables, "objective": {"sense": sense, "function": objective}, "constraints": constraints}
    return {"state_variables": ends, "random_variables": list(random), "subproblem": model}


def document(first, nodes, subproblems, **initial):
    root = {"state_variables": initial, "successors": first}
    return {"version": {"major": 1, "minor": 0}, "root": root, "nodes": nodes, "subproblems": subproblems}


def saved(data, folder):
    (path := folder / "problem.sof.json").write_text(json.dumps(data))
    return path


def newsvendor():
    buy = subproblem([], affine({"stock_out": -2}), [within("stock_out", 0)], "max")
    limits = [within(affine({"sold": 1, name: -1}), upper=0) for name in ("stock_in", "demand")]
    sell = subproblem(["sold"], affine({"sold": 5}), [*limits, within("sold", 0)], "max", random=["demand"])
    demands = [{"probability": 0.5, "support": {"demand": demand}} for demand in (4, 8)]
    nodes = {"buy": {"subproblem": "buy", "successors": {"sell": 1}}, "sell": {"subproblem": "sell"}}
    nodes["sell"]["realizations"] = demands
    scenarios = [[{"node": "buy"}, {"node": "sell", "support": {"demand": demand}}] for demand in (4, 6.5, 20)]
    return document({"buy": 1}, nodes, {"buy": buy, "sell": sell}, stock=0) | {"validation_scenarios": scenarios}


def trader(rng, sign):
    """A store that leaks and an account that can be overdrawn. Trade goes both ways, and only rows limit it."""
    pick = lambda *values: float(rng.choice(values))  # noqa: E731
    leaks = [("keep", "stock_in", -1.0)] if rng.random() < 0.5 else ()
    flows = {"stock_out": 1, "trade": -1, "demand": 1, "short": -1, "spill": 1} | ({} if leaks else {"stock_in": -1})
    rows = [
        within(affine(flows, 0, leaks), 0, 0),
        within(affine({"trade": 1, "buy": -1, "sell": 1}), 0, 0),
        within(affine({"cash_out": 1, "cash_in": -pick(1, 1.1), "save": -1}), 0, 0),
        *(within(name, 0, pick(2, 3)) for name in ("buy", "sell")),
        *(within(name, 0) for name in ("short", "spill")),
        within("save", -1, 1),
        within("stock_out", pick(0, 0, -1), pick(4, 6)),
        *([within(affine({"buy": 1, "stock_in": 0.5}), -5, pick(3, 4))] if rng.random() < 0.4 else []),
    ]
    costs = {"short": 9, "spill": 0.1, "stock_out": pick(0.1, 0.3), "buy": 0.2, "save": pick(0, 0.3), "cash_in": -0.2}
    priced = [("price", "trade", sign)] if rng.random() < 0.6 else ()
    objective = affine({k: sign * c for k, c in (costs | {"trade": pick(1, 2)}).items()}, sign * pick(0, 2), priced)
    names, random = ["trade", "buy", "sell", "short", "spill", "save"], ["demand", "price", "keep"]
    return subproblem(names, objective, rows, "min" if sign > 0 else "max", ("stock", "cash"), random)


def random_graph(seed, periods=3):
    rng = np.random.default_rng(seed)
    sign, discount, alike = rng.choice([1.0, -1.0]), rng.choice([1.0, 0.9]), rng.random() < 0.3
    layers = [[f"{t}{letter}" for letter in "abc"[: rng.integers(1, 4)]] for t in range(periods)]
    nodes, subproblems = {}, {"shared": trader(rng, sign)}

    def chances(count):
        weights = rng.integers(0, 3, count) + np.eye(count)[rng.integers(count)]
        return (weights / weights.sum()).tolist()

    for layer, later in zip(layers, [*layers[1:], []], strict=True):
        for name in layer:
            subproblems[name] = trader(rng, sign)
            values = lambda: {"demand": rng.uniform(0, 3), "price": rng.uniform(-1, 3), "keep": rng.uniform(0.7, 1)}  # noqa: E731
            nodes[name] = {
                "subproblem": "shared" if alike else name,
                "realizations": [{"probability": p, "support": values()} for p in chances(rng.integers(1, 3))],
                "successors": {to: discount * p for to, p in zip(later, later and chances(len(later)), strict=True)},
            }
    return document(dict(zip(layers[0], chances(len(layers[0])), strict=True)), nodes, subproblems, stock=1, cash=0)


def optimum(data):
    """Of a file whose functions are scalar."""
    costs, cells, sides, constant = [], [], [], 0.0

    def linear(function, support, columns):
        if function["type"] == "Variable":
            return [(columns[function["name"]], 1.0)], 0.0
        terms, fixed = [], function["constant"]
        for term in function.get("terms", function.get("affine_terms")) + function.get("quadratic_terms", []):
            names = [name for key, name in term.items() if key != "coefficient"]
            weight = term["coefficient"] * np.prod([support[name] for name in names if name in support])
            decided = [columns[name] for name in names if name not in support]
            terms, fixed = terms + [(j, weight) for j in decided], fixed + weight * (not decided)
        return terms, fixed

    def add(terms, lower, upper):
        cells.extend((len(sides), j, weight) for j, weight in terms)
        sides.append((lower, upper))

    waiting = [(name, p, None) for name, p in data["root"]["successors"].items()]
    while waiting:
        name, chance, before = waiting.pop()
        node = data["nodes"][name]
        own = data["subproblems"][node["subproblem"]]
        model = own["subproblem"]
        sign = 1 if model["objective"]["sense"] == "min" else -1
        for outcome in node.get("realizations") or [{"probability": 1, "support": {}}]:
            columns = {each["name"]: len(costs) + k for k, each in enumerate(model["variables"])}
            costs += [0.0] * len(columns)
            terms, fixed = linear(model["objective"]["function"], outcome["support"], columns)
            weight = chance * outcome["probability"]
            constant += weight * fixed
            for j, cost in terms:
                costs[j] += weight * cost
            for row in model["constraints"]:
                (terms, fixed), ends = linear(row["function"], outcome["support"], columns), row["set"]
                add(
                    terms,
                    *(
                        ends.get(k, ends.get("value", far)) - fixed
                        for k, far in (("lower", -np.inf), ("upper", np.inf))
                    ),
                )
            for state, ends in own["state_variables"].items():
                start = 0.0 if before else data["root"]["state_variables"][state]
                add([(columns[ends["in"]], 1.0), *([(before[state], -1.0)] if before else [])], start, start)
            passed = {state: columns[ends["out"]] for state, ends in own["state_variables"].items()}
            waiting += [(to, weight * p, passed) for to, p in node.get("successors", {}).items() if p * weight]
    i, j, entries = zip(*cells, strict=True)
    rows = optimize.LinearConstraint(
        sparse.csr_matrix((entries, (i, j)), (len(sides), len(costs))), *np.transpose(sides)
    )
    found = optimize.milp(sign * np.array(costs), constraints=rows, bounds=optimize.Bounds(-np.inf, np.inf))
    assert found.success, found.message
    return sign * found.fun + constant
