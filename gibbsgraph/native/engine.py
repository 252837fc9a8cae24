"""LLVM itself: optimising a module for this processor, and loading the machine code."""

from functools import cache
from typing import Any

import llvmlite
from llvmlite import binding as llvm

_SPEED_LEVEL = 3


@cache
def processor() -> tuple[str, ...]:
    """All that LLVM's output depends on, apart from the module."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # not every system tells
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features, llvmlite.__version__


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features, _ = processor()
    return llvm.Target.from_triple(triple).create_target_machine(
        name, features, opt=_SPEED_LEVEL, codemodel="jitdefault", jit=True
    )


_compiler = cache(_target_machine)


@cache
def _loader() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())  # which it owns


def optimised(text: str) -> Any:
    """A module from its text, made as quick as LLVM can make it."""
    machine, module = _compiler(), llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=_SPEED_LEVEL)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return module


def machine_code(text: str, function: str, symbol: str) -> bytes:
    """An object file from the text of a module, in which one function is known by the symbol."""
    module = optimised(text)
    module.get_function(function).name = symbol
    return bytes(_compiler().emit_object(module))


def load(code: bytes, symbol: str) -> int:
    """The address of a function of an object file, which stays loaded until the process ends."""
    loader = _loader()
    loader.add_object_file(llvm.ObjectFileRef.from_data(code))
    loader.finalize_object()
    return int(loader.get_function_address(symbol))


def name_address(symbol: str, address: int) -> None:
    """Let code that is loaded later call this address by name."""
    llvm.add_symbol(symbol, address)
