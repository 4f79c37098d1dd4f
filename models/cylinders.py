"""A supply chain for mpi-sppy's own command line, with any of its hubs and spokes.

    python -m mpisppy.generic_cylinders --module-name models/cylinders --EF --EF-solver-name highs

    mpiexec -n 2 python -m mpi4py -m mpisppy.generic_cylinders --module-name models/cylinders \\
        --solver-name highs --default-rho 0.1 --max-iterations 50 --lagrangian

`--instance FILE` takes the chain from a file. `--branching-factors "3 3 3"` gives the children of a node in each
period that reveals something; fewer than the period has outcomes are sampled.
"""

import math

import pyomo_scm as scm


def shop():
    level = [100]
    for t in range(2, 5):
        level.append(level[-1] * scm.Discrete([0.8, 1.0, 1.25], [0.3, 0.5, 0.2], period=t, name=f"growth{t}"))
    chain = scm.SupplyChain(periods=4)
    chain.add_opening_stock("coat", 100)
    chain.add_supply("coat", cost=4, lag=1, capacity=140)
    chain.add_storage("coat", cost=0.5)
    chain.add_demand("coat", price=10, quantity=level)
    return chain


def inparser_adder(cfg):
    cfg.add_branching_factors()
    cfg.add_to_config("instance", "an instance file; by default, a small shop", str, None)
    cfg.add_to_config("tree_seed", "the seed of a sampled tree", int, 0)


def kw_creator(cfg):
    chain = scm.read_instance(cfg.instance) if cfg.instance else shop()
    creator = scm.scenario.ScenarioCreator(chain, branching=cfg.branching_factors, seed=cfg.tree_seed)
    # mpi-sppy names the nodes from these.
    cfg.branching_factors = creator.branching_factors
    cfg.quick_assign("num_scens", int, math.prod(creator.branching_factors))
    return {"creator": creator}


def scenario_names_creator(num_scens, start=None):
    return [f"scen{k}" for k in range(start or 0, (start or 0) + num_scens)]


def scenario_creator(scenario_name, creator):
    return creator(scenario_name)


def scenario_denouement(rank, scenario_name, scenario):
    """Called for each scenario at the end of a run."""
