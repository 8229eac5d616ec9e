"""An FMU's shared libraries, for this machine and for others."""

import struct
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ...blocks._base import FileError, ParameterError, suggest
from .._export.compiler import INSTALL_FMI, CompileError, build_library, find_compiler, zig


@dataclass(frozen=True)
class Platform:
    folder: str
    """Under `binaries`, as FMI 2.0 names it."""
    suffix: str
    zig_targets: tuple[str, ...]


PLATFORMS = {
    "windows": Platform("win64", ".dll", ("x86_64-windows-gnu",)),
    "macos": Platform("darwin64", ".dylib", ("x86_64-macos.11.0", "aarch64-macos.11.0")),
    "linux": Platform("linux64", ".so", ("x86_64-linux-gnu.2.17",)),  # a glibc as old as any still in use
}
_HERE = {"win32": "windows", "darwin": "macos"}.get(sys.platform, "linux")
_PAGE_BITS = 14  # each part of a universal binary starts on a page, which is 16 kB on Apple's processors


def compilers_for(platforms: str | Iterable[str] | None) -> dict[str, list[list[str]]]:
    """For each platform, the compiler's command for each of its processors."""
    if platforms is None:
        return {_HERE: [find_compiler()]}
    names = [platforms] if isinstance(platforms, str) or not isinstance(platforms, Iterable) else list(platforms)
    for name in names:
        if name not in ("all", *PLATFORMS):
            raise ParameterError(f"There is no platform {name!r}. {suggest(name, [*PLATFORMS, 'all'])}")
    return {name: _compilers(name) for name in PLATFORMS if name in names or "all" in names}


def _compilers(name: str) -> list[list[str]]:
    """A named platform is built by zig if it is there, since its binaries also run on older systems."""
    if command := zig():
        return [[*command, "-target", target] for target in PLATFORMS[name].zig_targets]
    if name == _HERE:
        return [find_compiler()]
    raise FileError(f"Building for {name} needs the package ziglang. Install it with: {INSTALL_FMI}")


def build(name: str, compilers: list[list[str]], source: Path, identifier: str) -> tuple[str, bytes]:
    """A platform's binary, and its path in the archive. The standard's headers are in `standard` beside the source."""
    platform = PLATFORMS[name]
    file_name = identifier + platform.suffix
    parts = []
    for compiler in compilers:
        library = source.parent.parent / file_name
        options = ["-Istandard", "-DFMI2_OVERRIDE_FUNCTION_PREFIX"]
        try:
            build_library(compiler, source, library, for_windows=name == "windows", optimise=True, options=options)
        except CompileError as error:
            raise FileError(f"{compiler[0]} cannot build the FMU for {name}. Check the compiler.\n{error}") from None
        parts.append(library.read_bytes())
        library.unlink()
    return f"binaries/{platform.folder}/{file_name}", parts[0] if len(parts) == 1 else _universal(parts)


def _universal(parts: list[bytes]) -> bytes:
    """Mach-O libraries for several processors as one file, since FMI 2.0 has one folder for all Macs."""
    page = 1 << _PAGE_BITS
    header = struct.pack(">II", 0xCAFEBABE, len(parts))
    body = b""
    for part in parts:
        body += bytes(-len(body) % page)
        processor, variant = struct.unpack_from("<II", part, 4)
        header += struct.pack(">5I", processor, variant, page + len(body), len(part), _PAGE_BITS)
        body += part
    return header.ljust(page, b"\0") + body
