"""How inner loops are compiled: cached on disk, and free of the GIL."""

from typing import Any

import numba

# Kernels allocate nothing, so they run without Numba's reference counting, which threads would contend for.
_SETTINGS: dict[str, Any] = {
    "nogil": True,
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}

entry = numba.njit(cache=True, **_SETTINGS)
# Only other kernels can call these. Leaving out their Python wrappers halves the time to compile.
_UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
inner = numba.njit(**_UNWRAPPED, **_SETTINGS)
