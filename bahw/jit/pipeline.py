"""Compile a kernel and all that it calls as one unit. Only for the versions of numba tested.

numba would optimise each function and make machine code of it, and then do both again inside each
caller. Here a callee stays unoptimised until it is linked into a kernel, which halves the work.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_MOST_INLINED_BLOCKS = 30  # LLVM would inline any callee used once, and is slow on the result
_callees: dict[tuple[object, ...], Any] = {}  # numba's own lock guards it


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Only tidy up, since the whole is optimised later."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.run(module, self._codegen._pass_builder())


class _CalleeLibrary(_Library):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _KernelLibrary(_Library):
    def _optimize_final_module(self) -> None:
        # A shared callee could resolve to another kernel's copy, optimised differently, and a
        # seed's last digits would then depend on which kernel was loaded first.
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = llvm.Linkage.internal
                forced = b"alwaysinline" in b" ".join(function.attributes)
                if not forced and sum(1 for _ in function.blocks) > _MOST_INLINED_BLOCKS:
                    function.add_function_attribute("noinline")
        super()._optimize_final_module()


class KernelCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class CalleeCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        """Once for each signature, where numba would start again for each kind of caller."""
        key, context = (function, *self.state.args), self.state.targetctx
        if key not in _callees:
            self.state.library = _CalleeLibrary(context.codegen(), function.__qualname__)
            flags = self.state.flags
            flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
            result = super().compile_extra(function)
            label = [key].copy  # numba files a result under a built-in, which is never called
            context.insert_user_function(label, result.fndesc, [result.library])
            _callees[key] = result._replace(entry_point=label)
        return _callees[key]._replace(metadata={})  # each user writes its timings there
