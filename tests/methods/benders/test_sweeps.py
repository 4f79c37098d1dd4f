import math

import dynamic_programs
import inventory
from cases import distribution_chain
from published import PRICES

import pyomo_scm as scm
from pyomo_scm.methods.benders import sweeps, trainer


def test_sweeps_on_a_long_horizon_keep_the_bound_valid_and_close(monkeypatch):
    widths, sweep = [], trainer.Trainer.sweep
    monkeypatch.setattr(
        trainer.Trainer, "sweep", lambda self, paths, *more: widths.append(paths) or sweep(self, paths, *more)
    )
    given, stop = (sweeps.LONG, *PRICES, 0.5, 20), lambda now: len(widths) == 2
    result = scm.solve(
        inventory.markov_price(*given), stop=stop, time_limit=math.inf, stabilise=False, engine="dense", paths=64
    )
    best = dynamic_programs.markov_price(*given)
    assert widths[1] == 3 * widths[0] and 0.995 * best < -result.bound <= best * (1 + 1e-8)


def test_dummy_stages_do_not_make_a_horizon_long(monkeypatch):
    counts, widths, iterate = set(), [], trainer.Trainer.iterate
    monkeypatch.setattr(trainer.Trainer, "sweep", lambda self, paths, *_: widths.append(paths))
    monkeypatch.setattr(
        trainer.Trainer, "iterate", lambda self, *more: counts.add(len(self.cutter.stages)) or iterate(self, *more)
    )
    options = {"sampling": "exact", "stabilise": False, "engine": "dense", "paths": 64, "forward_paths": 2}
    scm.solve(distribution_chain(3, 15), stop=lambda now: now.iteration > 25, time_limit=math.inf, **options)
    assert min(counts) >= sweeps.LONG and not widths
