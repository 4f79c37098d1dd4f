import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent)
pytestmark = pytest.mark.skipif(not (MPIEXEC and importlib.util.find_spec("mpi4py")), reason="needs the mpi extra")
SOLVE = "--method extensive --workers 1 --json"


def on_ranks(*lines):
    """Run one Python command line on each rank."""
    words = [word for line in lines for word in (":", "-n", "1", sys.executable, *line.split())][1:]
    launcher = [MPIEXEC, "-launcher", "fork", "-iface", "lo"]
    environment = os.environ | {"UCX_TLS": "self,sm"}
    return subprocess.run([*launcher, *words], capture_output=True, text=True, timeout=120, env=environment)


def test_only_the_first_rank_prints_and_writes(folder):
    done = on_ranks(*(f"-m pyomo_scm solve air.toml {SOLVE} --save-policy {name}" for name in ("first", "second")))
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["profit"] == pytest.approx(437_500)
    assert sorted(file.name for file in folder.iterdir()) == ["air.toml", "first"]


def test_a_file_that_one_rank_lacks_ends_all_with_one_message():
    done = on_ranks(f"-m pyomo_scm solve air.toml {SOLVE}", f"-m pyomo_scm solve gone.toml {SOLVE}")
    assert done.returncode != 0
    assert done.stderr.count("On rank 1: There is no file gone.toml") == 1


def test_a_crash_on_one_rank_ends_all(folder):
    script = "import pyomo_scm.cli\npyomo_scm.read_instance = lambda path: 1 / 0\npyomo_scm.cli.main()"
    (folder / "crash.py").write_text(script)
    done = on_ranks(f"-m pyomo_scm solve air.toml {SOLVE}", f"crash.py solve air.toml {SOLVE}")
    assert done.returncode != 0
    assert "ZeroDivisionError" in done.stderr
