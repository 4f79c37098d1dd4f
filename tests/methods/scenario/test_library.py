import os
import subprocess
import sys

import pytest
from cases import air_conditioners, optimum

import pyomo_scm as scm
from pyomo_scm.methods.scenario.library import import_quietly


def test_mpi4py_without_an_mpi_library(tmp_path):
    pytest.importorskip("mpi4py")
    code = """import cases, pyomo_scm as scm, pytest
with pytest.raises(RuntimeError):
    import mpi4py.MPI
creator = scm.scenario.ScenarioCreator(cases.air_conditioners())
assert creator("scen0").profit.active
print(*(scm.solve(cases.air_conditioners(), method, workers=1).profit for method in ("ph", "bundle")))"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "MPI4PY_LIBMPI": str(tmp_path / "none.so")}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert list(map(float, printed.split())) == pytest.approx([optimum(air_conditioners())] * 2, rel=2e-3)


def test_a_moved_private_name_says_which_release_works(monkeypatch):
    monkeypatch.delattr(import_quietly("phbase").PHBase, "attach_Ws_and_prox")
    with pytest.raises(scm.SolverError, match=r'attach_Ws_and_prox.*pip install "mpi-sppy=='):
        scm.solve(air_conditioners(), "ph", workers=1)


def test_a_moved_timer_does_no_harm(monkeypatch):
    import_quietly("opt.ph")
    timer = sys.modules["mpisppy"].tt_timer
    monkeypatch.setattr(sys.modules["mpisppy"], "tt_timer", type("Timer", (), {"toc": staticmethod(timer.toc)}))
    result = scm.solve(air_conditioners(), "ph", workers=1)
    assert result.profit == pytest.approx(optimum(air_conditioners()), rel=2e-3)
