import importlib.util
import sys

import numba
import pytest
from numba.core import caching, codegen

from pyomo_scm.engines.caching import NotCachedError, cached, compiling_forbidden


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Makes a kernel as a new process would find it: not in memory, and with its cache under `tmp_path`."""
    (tmp_path / "tiny.py").write_text("def double(x):\n    return 2 * x\n")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    spec = importlib.util.spec_from_file_location("tiny", tmp_path / "tiny.py")
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "tiny", module)
    spec.loader.exec_module(module)
    return lambda: cached(module.double)


def loads(kernel):
    try:
        with compiling_forbidden():
            return kernel(2) == 4
    except NotCachedError:
        return False


SPOILERS = {
    "another Numba": lambda folder, patch: patch.setattr(numba, "__version__", "0.1"),
    "another processor": lambda folder, patch: patch.setattr(codegen.JITCPUCodegen, "magic_tuple", lambda self: ()),
    "missing data": lambda folder, patch: next(folder.rglob("*.nbc")).unlink(),
    "damaged data": lambda folder, patch: next(folder.rglob("*.nbc")).write_bytes(b"junk"),
    "damaged index": lambda folder, patch: next(folder.rglob("*.nbi")).write_bytes(b""),
}


@pytest.mark.parametrize("fault", SPOILERS)
def test_a_stale_cache_is_noticed_and_mended(fresh_kernel, tmp_path, monkeypatch, fault):
    assert fresh_kernel()(2) == 4 and loads(fresh_kernel())
    SPOILERS[fault](tmp_path, monkeypatch)
    assert not loads(kernel := fresh_kernel())
    assert kernel(2) == 4 and loads(fresh_kernel())


def test_no_folder_for_a_cache(fresh_kernel, tmp_path, monkeypatch):
    def refuse(*arguments, **keywords):
        raise PermissionError

    monkeypatch.setattr(caching.os, "makedirs", refuse)
    assert fresh_kernel()(2) == 4 and not list(tmp_path.rglob("*.nbi"))


def test_a_folder_that_stops_taking_files(fresh_kernel, tmp_path):
    kernel = fresh_kernel()
    (folder,) = (tmp_path / "cache").iterdir()
    folder.rmdir()
    folder.touch()
    assert kernel(2) == 4
