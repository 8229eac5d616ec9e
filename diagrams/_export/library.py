"""An export, built with this machine's C compiler and called from Python."""

import _ctypes
import ctypes
import functools
import shutil
import sys
import tempfile
import weakref
from pathlib import Path
from string import Template

import numpy as np

from ...blocks._base import Array, FileError, Value
from .compiler import LIBRARY_SUFFIX, CompileError, build_library, find_compiler
from .manifest import Manifest

# Its names hold no underscore, so that none can be one of the export's.
_SHIM = Template("""\
#include "$name.c"
#ifdef _WIN32
#define SHOWN __declspec(dllexport)
#else
#define SHOWN __attribute__((visibility("default")))
#endif
SHOWN const uint32_t shimSizes[] = {
    sizeof(${name}_real), sizeof(${name}_inputs), sizeof(${name}_outputs), sizeof(${name}_params), sizeof(${name}_state)
};
SHOWN const void *shimDefaults(void) { return &${name}_defaults; }
SHOWN void shimInit(void *state, void *params) { ${name}_init(state, params); }
SHOWN void shimStep(void *state, void *params, void *in, void *out) { ${name}_step(state, params, in, out); }
""")


def _discard(folder: Path, loaded: list[ctypes.CDLL]) -> None:
    if sys.platform == "win32":  # which cannot delete a library while it is loaded
        for code in loaded:
            _ctypes.FreeLibrary(code._handle)
    shutil.rmtree(folder, ignore_errors=True)


class Library:
    """A state is carried as floats that each hold four of its bytes, so the caller need not know its layout."""

    def __init__(self, manifest: Manifest, header: bytes, code: bytes) -> None:
        name = manifest.prefix
        self._code = self._build(name, header, code)
        self._init = self._code.shimInit
        self._step = self._code.shimStep
        self._init.restype = self._step.restype = None
        self._real = np.dtype(np.float32 if manifest.float32 else np.float64)
        *sizes, state = (ctypes.c_uint32 * 5).in_dll(self._code, "shimSizes")
        groups = (manifest.inputs, manifest.outputs, manifest.parameters)
        counts = [max(sum(member.size for member in members), 1) for members in groups]
        if sizes != [self._real.itemsize * count for count in (1, *counts)]:
            raise FileError(f"The structs in {name}.h are not those that {name}.json describes. Export again.")
        (self._inputs, self._outputs, _), self._words = counts, state // 4
        self._code.shimDefaults.restype = ctypes.c_void_p
        defaults = ctypes.string_at(self._code.shimDefaults(), sizes[3])
        self.defaults: Array = np.frombuffer(defaults, self._real).astype(float)

    def _build(self, name: str, header: bytes, code: bytes) -> ctypes.CDLL:
        compiler = find_compiler()
        folder = Path(tempfile.mkdtemp(prefix="driveblocks-"))
        loaded: list[ctypes.CDLL] = []
        discard = weakref.finalize(self, _discard, folder, loaded)
        shim = folder / "with-shim.c"
        binary = folder / f"export{LIBRARY_SUFFIX}"
        (folder / f"{name}.h").write_bytes(header)
        (folder / f"{name}.c").write_bytes(code)
        shim.write_text(_SHIM.substitute(name=name))
        try:
            build_library(compiler, shim, binary)
            loaded.append(ctypes.CDLL(str(binary)))
        except CompileError as error:
            raise FileError(f"{name}.c does not compile. Correct it, or export again.\n{error}") from None
        except OSError as error:
            raise FileError(f"Cannot load {name}.c: {error}. Check that CC builds for this machine.") from None
        finally:
            if sys.platform != "win32" or not loaded:
                discard()
        return loaded[0]

    def init(self, parameters: Array) -> Array:
        state = np.zeros(self._words, np.uint32)
        self._init(state.ctypes, parameters.astype(self._real).ctypes)
        return state.astype(float)

    def step(self, state: Array, parameters: Array, inputs: Value) -> tuple[Array, Array]:
        """The outputs and the next state."""
        words, outputs = state.astype(np.uint32), np.zeros(self._outputs, self._real)
        fed = np.zeros(self._inputs, self._real) + np.asarray(inputs, self._real)
        self._step(words.ctypes, parameters.astype(self._real).ctypes, fed.ctypes, outputs.ctypes)
        return outputs.astype(float), words.astype(float)


@functools.lru_cache(maxsize=32)
def library(manifest: Manifest, header: bytes, code: bytes) -> Library:
    return Library(manifest, header, code)
