"""A Numba pipeline that leaves loops as they are written. It is built on names that Numba keeps private."""

from typing import Any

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


class PlainCompiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        steps = DefaultPassBuilder.define_nopython_pipeline(self.state)
        steps.passes = [(_PlainLowering if step is NativeLowering else step, about) for step, about in steps.passes]
        steps.finalize()
        return [steps]
