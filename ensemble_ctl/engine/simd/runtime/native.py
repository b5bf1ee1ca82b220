"""Compiling a kernel for this processor, once per process."""

import ctypes
import functools
import threading
from dataclasses import dataclass
from typing import Any

import llvmlite.binding as llvm

_compiling = threading.Lock()


@dataclass(frozen=True)
class Target:
    triple: str
    cpu: str
    features: str
    lanes: int

    @property
    def x86(self) -> bool:
        return self.triple.startswith("x86_64")

    def machine(self) -> Any:
        target = llvm.Target.from_triple(self.triple)
        return target.create_target_machine(self.cpu, self.features, opt=2, jit=True)


@functools.cache
def host() -> Target:
    if ctypes.sizeof(ctypes.c_void_p) != 8:
        raise OSError("it needs a 64-bit Python")
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.check_jit_execution()
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:
        features = llvm.targets.FeatureMap()
    lanes = 8 if features.get("avx512f") else 4 if features.get("avx") else 2
    return Target(llvm.get_process_triple(), llvm.get_host_cpu_name(), features.flatten(), lanes)


class Kernel:
    """Native functions of a job's address. Calling one releases the interpreter's lock."""

    def __init__(self, text: str, target: Target) -> None:
        with _compiling:
            module = llvm.parse_assembly(text)
            module.triple = target.triple
            module.verify()
            self._code = llvm.create_mcjit_compiler(module, target.machine())
            self._code.finalize_object()
        self.launch = self._function("launch")
        self.linger = self._function("linger")
        self.serve = self._function("serve", ctypes.c_int64)

    def _function(self, name: str, *more: Any) -> Any:
        prototype = ctypes.CFUNCTYPE(None, ctypes.c_void_p, *more)
        return prototype(self._code.get_function_address(name))


@functools.lru_cache(maxsize=32)
def compiled(text: str, target: Target) -> Kernel:
    return Kernel(text, target)
