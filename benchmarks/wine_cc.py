"""A C compiler for a Windows Python under wine: it hands the work to a cross-compiler of the Linux host.

Zig's own Windows program does not run under wine 8. Set, before starting the Windows Python:

    CC='python.exe Z:/path/to/benchmarks/wine_cc.py /usr/bin/x86_64-w64-mingw32-gcc'

or end it in `/path/to/zig cc -s -fno-sanitize=undefined -target x86_64-windows-gnu`.
"""

import contextlib
import ctypes
import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LONGEST_BUILD = 600  # s


def on_the_host(word: str) -> str:
    """A Windows path as the host knows it. Any other word stays as it is."""
    if word[1:3] != ":\\":
        return word
    convert = ctypes.CDLL("kernel32").wine_get_unix_file_name
    convert.restype = ctypes.c_char_p
    return convert(word).decode()


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        log, status, script = (Path(folder, name) for name in ("log", "status", "build.sh"))
        command = shlex.join(map(on_the_host, sys.argv[1:]))
        cwd, log_path, status_path = (shlex.quote(on_the_host(str(path))) for path in (os.getcwd(), log, status))
        lines = f"export PATH=/usr/bin:/bin\ncd {cwd} && {command} >{log_path} 2>&1\necho $? >{status_path}\n"
        script.write_bytes(lines.encode())
        with contextlib.suppress(OSError):  # wine starts a program of the host, but has no handle to give for it
            subprocess.Popen(["Z:/bin/sh", on_the_host(str(script))])
        deadline = time.monotonic() + LONGEST_BUILD
        while not (status.exists() and status.read_text()):
            if time.monotonic() > deadline:
                sys.exit("The host's compiler did not finish.")
            time.sleep(0.05)
        print(log.read_text(), file=sys.stderr)
        return int(status.read_text())


if __name__ == "__main__":
    sys.exit(main())
