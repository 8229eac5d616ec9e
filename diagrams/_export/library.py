"""An export, built with this machine's C compiler and called from Python."""

import ctypes
import functools
import os
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path
from string import Template

import numpy as np

from ...blocks._base import Array, FileError, Value
from .manifest import Manifest

_SHIM = Template("""\
#include "$name.c"
const uint32_t sizes[] = {
    sizeof(${name}_real), sizeof(${name}_inputs), sizeof(${name}_outputs), sizeof(${name}_params), sizeof(${name}_state)
};
""")


def _compiler() -> list[str]:
    command = shlex.split(os.environ.get("CC", ""), posix=os.name == "posix")
    command = command or [next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")]
    if not shutil.which(command[0]):
        raise FileError(f"Cannot load C code: there is no compiler {command[0]!r}. Install gcc or clang, or set CC.")
    return command


class Library:
    """A state is carried as floats that each hold four of its bytes, so the caller need not know its layout."""

    def __init__(self, manifest: Manifest, header: bytes, code: bytes) -> None:
        name = manifest.prefix
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            Path(folder, f"{name}.h").write_bytes(header)
            Path(folder, f"{name}.c").write_bytes(code)
            Path(folder, "with-sizes.c").write_text(_SHIM.substitute(name=name))
            binary = Path(folder, "export.dll" if os.name == "nt" else "export.so")
            command = [*_compiler(), "-std=c99", "-shared", "-fPIC", "-o", str(binary), "with-sizes.c", "-lm"]
            built = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
            if built.returncode:
                raise FileError(f"{name}.c does not compile. Correct it, or export again.\n{built.stderr[:2000]}")
            try:
                self._code = ctypes.CDLL(str(binary))
                self._init, self._step = self._code[f"{name}_init"], self._code[f"{name}_step"]
            except (OSError, AttributeError) as error:
                raise FileError(f"Cannot load {name}.c: {error}. Check that CC builds for this machine.") from None
        self._init.restype = self._step.restype = None
        self._real = np.dtype(np.float32 if manifest.float32 else np.float64)
        *sizes, state = (ctypes.c_uint32 * 5).in_dll(self._code, "sizes")
        groups = (manifest.inputs, manifest.outputs, manifest.parameters)
        counts = [max(sum(member.size for member in members), 1) for members in groups]
        if sizes != [self._real.itemsize * count for count in (1, *counts)]:
            raise FileError(f"The structs in {name}.h are not those that {name}.json describes. Export again.")
        (self._inputs, self._outputs, _), self._words = counts, state // 4
        defaults = (ctypes.c_char * sizes[3]).in_dll(self._code, f"{name}_defaults")
        self.defaults: Array = np.frombuffer(defaults.raw, self._real).astype(float)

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
