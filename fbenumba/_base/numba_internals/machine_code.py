"""A compiled kernel as bytes, and back, with no more work than calling it takes.

Numba's own way parses the kernel's bitcode, which only a caller that is being compiled needs, and
imports the module of every function that was ever linked into it.
"""

from __future__ import annotations

import pickle
from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps


class _Loaded(JITCodeLibrary):  # type: ignore[misc]
    def __init__(self, codegen: Any, name: str, code: bytes, bitcode: bytes) -> None:
        super().__init__(codegen, name)
        self._bitcode = bitcode
        self.enable_object_caching()
        self._set_compiled_object(code)
        self._finalize_final_module()

    def _get_module_for_linking(self) -> Any:
        return binding.parse_bitcode(self._bitcode)


def pack(compiled: Any) -> bytes:
    """Serialise the result of a compilation."""
    (name, _, (code, bitcode)), descriptor, environment, *_, linked = compiled._reduce()
    module = compiled.library._final_module
    text, symbols = str(module), [*module.functions, *module.global_variables]
    return dumps(  # type: ignore[no-any-return]
        {
            "library": (name, code, bitcode),
            "defined": [symbol.name for symbol in symbols if not symbol.is_declaration],
            "needs_runtime": any(s.is_declaration and s.name.startswith("NRT_") for s in symbols),
            "fields": {
                "fndesc": descriptor,
                "environment": environment,
                "signature": compiled.signature,
                "reload_init": compiled.reload_init,
                # Each linked function declares an environment. Few mention theirs again.
                "referenced_envs": [env for env in linked if text.count(env.env_name) > 1],
            },
        }
    )


def unpack(payload: bytes, context: Any) -> Any:
    """Load what `pack` returned, and return the result that a compilation would."""
    packed = pickle.loads(payload)
    fields, codegen = packed["fields"], context.codegen()
    if packed["needs_runtime"]:
        context.refresh()  # slow: it imports all that Numba can compile
    for prepare in fields["reload_init"] or ():
        prepare()
    library = _Loaded(codegen, *packed["library"])
    codegen._engine._defined_symbols.update(packed["defined"])
    fields["entry_point"] = context.get_executable(library, fields["fndesc"], fields["environment"])
    for environment in fields["referenced_envs"]:
        codegen.set_env(environment.env_name, environment)
    fields |= {"target_context": context, "typing_context": context.typing_context}
    fields |= {"library": library, "objectmode": False, "lifted": (), "type_annotation": ""}
    return CompileResult(**dict.fromkeys(CompileResult._fields) | fields)
