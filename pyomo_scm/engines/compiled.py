"""How inner loops are compiled: cached on disk, free of the GIL, and left as they are written."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _Plainly(Lower):
    """The kernels' loops run a few times each. Unrolling them, as LLVM otherwise does, slows them down."""

    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")


@register_pass(mutates_CFG=True, analysis_only=False)
class _PlainLowering(NativeLowering):
    _name = "pyomo_scm_plain_lowering"
    lowering_class = _Plainly


class _Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        steps = DefaultPassBuilder.define_nopython_pipeline(self.state)
        steps.passes = [(_PlainLowering if step is NativeLowering else step, about) for step, about in steps.passes]
        steps.finalize()
        return [steps]


# Kernels allocate nothing, so they run without Numba's reference counting, which threads would contend for.
_SETTINGS: dict[str, Any] = {
    "nogil": True,
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "pipeline_class": _Compiler,
}

# Only other kernels can call these. Leaving out their Python wrappers halves the time to compile.
_UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
inner = numba.njit(**_UNWRAPPED, **_SETTINGS)


def entry(function: Callable[..., Any]) -> Any:
    """A kernel that Python calls. Numba's cache watches only its own file, so its name gets a digest of the others."""
    here, folder = Path(__file__), Path(inspect.getfile(function)).parent
    sources = [here, here.with_name("vectors.py"), *sorted(folder.glob("*.py"))]
    function.__qualname__ += "_" + hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]
    return numba.njit(cache=True, **_SETTINGS)(function)


def is_cached(kernel: Any) -> bool:
    return any(Path(kernel.stats.cache_path).glob(f"*.{kernel.py_func.__qualname__}-*.nbi"))
