import gc

import pytest
from awkward import awkward_chain, chain_of_constructs, contents  # noqa: F401

from pyomo_scm.methods.benders.warm_up import kernels


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels():
    """Compile first, so that no test's outcome depends on the state of the cache."""
    kernels().result()


@pytest.fixture(scope="session", autouse=True)
def less_collecting(compiled_kernels):
    """The collector need not walk the modules, kernels and tests again and again."""
    gc.freeze()
    gc.set_threshold(20_000)
