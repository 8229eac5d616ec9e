"""LLVM assembly to callable machine code."""

import ctypes
import functools
import threading
from collections.abc import Callable, Sequence

from .ctrl_c import is_main_thread

CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)
_PREPARE = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)
_RUN = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p)
_RELAY = ctypes.CFUNCTYPE(
    ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64
)
_LISTENING = 0.1  # s; on Windows a wait without a limit is deaf


@functools.cache
def _host_features() -> str:
    import llvmlite.binding as llvm

    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot list them on every platform; the processor's name implies most
        return ""


def host_lanes() -> int:
    """The doubles in a vector register; but at least four, which fill two narrower registers at little more cost."""
    return 8 if "+avx512f" in _host_features() else 4


def scalar_tuning() -> str:
    """An attribute for a function without vectors.

    LLVM's tuning for AMD's Zen makes a drive's compile 1.7 times as long, and its code no faster.
    """
    import llvmlite.binding as llvm

    return '"tune-cpu"="generic"' if llvm.get_host_cpu_name().startswith("znver") else ""


def _interruptibly(work: Callable[[], None]) -> None:
    """Python hears Ctrl-C only between calls of LLVM, so the main thread leaves a long one to another, and waits."""
    if not is_main_thread():
        work()
        return
    errors: list[Exception] = []

    def attempt() -> None:
        try:
            work()
        except Exception as error:
            errors.append(error)

    worker = threading.Thread(target=attempt, name="driveblocks compiler", daemon=True)
    worker.start()
    while worker.is_alive():
        worker.join(_LISTENING)
    if errors:
        raise errors[0]


class MachineCode:
    """The two functions of `lower`. `run` releases the GIL; `prepare` is too short for that to pay."""

    def __init__(self, assembly: str, tables: Sequence[object] = (), has_tapes: bool = False) -> None:
        import llvmlite.binding as llvm  # slow to load, and only a run needs it

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        target = llvm.Target.from_default_triple().create_target_machine(
            cpu=llvm.get_host_cpu_name(), features=_host_features(), opt=2, jit=True
        )
        module = llvm.parse_assembly(assembly)
        module.verify()
        self._engine = llvm.create_mcjit_compiler(module, target)  # owns the code
        self.has_tapes = has_tapes
        self._tables = tables  # the code reads them by their addresses
        _interruptibly(self._engine.finalize_object)
        self.prepare = _PREPARE(self._engine.get_function_address("prepare"))
        self.run = _RUN(self._engine.get_function_address("run"))

    @functools.cached_property
    def relay(self) -> Callable[[int, int, int, int, int, int], int]:
        """The third function of `lower_lanes`. It releases the GIL once for all its vectors."""
        return _RELAY(self._engine.get_function_address("relay"))
