"""Exported C with other compilers and on other processors."""

import os
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import driveblocks as db
from driveblocks import blocks
from driveblocks.diagrams import export_c, load_c
from driveblocks.diagrams._export import compiler, library

pytestmark = pytest.mark.filterwarnings("ignore:.*loaded C code")
CORTEX = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "cortex_m4.py"))
needs_gcc = pytest.mark.skipif(not (shutil.which("gcc") and shutil.which("make")), reason="needs gcc and make")
needs_emulator = pytest.mark.skipif(bool(CORTEX["missing_tools"]()), reason="needs qemu-system-arm and its compiler")


@db.block
def Wave(u):
    return np.sin(3 * u)


@pytest.fixture
def exported(tmp_path):
    export_c(Wave(period=0.1), tmp_path / "an export", name="wave", float32=True, vectors={"u": np.linspace(0, 9, 20)})
    library.library.cache_clear()
    return tmp_path / "an export"


def assert_loads(folder):
    d = db.Diagram()
    d.connect(d.add("half", blocks.Constant(0.5)).y, d.add("wave", load_c(folder)).u)
    assert d.run(0.1)["wave.y"].values == pytest.approx(np.sin(1.5), abs=1e-6)


@pytest.mark.parametrize("form", ["{}", '"{}"', '"{}" -DONE', "{} -DONE", "relative"])
def test_the_compilers_path_may_have_spaces(exported, tmp_path, monkeypatch, c_compiler, form):
    real = " ".join(f'"{word}"' for word in c_compiler)
    script = tmp_path / "Program Files" / ("my cc.bat" if os.name == "nt" else "my cc")
    script.parent.mkdir()
    script.write_text(f"@{real} %*\n" if os.name == "nt" else f'#!/bin/sh\nexec {real} "$@"\n')
    script.chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CC", str(script.relative_to(tmp_path)) if form == "relative" else form.format(script))
    assert_loads(exported)


def test_with_no_compiler_on_the_path_zig_builds_it(exported, monkeypatch):
    pytest.importorskip("ziglang")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(exported))
    assert Path(compiler.find_compiler()[0]).stem == "zig"
    assert_loads(exported)


@pytest.mark.parametrize(
    ("stated", "words"),
    [("", "Install gcc or clang.*pip install"), ("no such cc", "no compiler 'no such cc'"), ('"cc', "not closed")],
)
def test_a_missing_compiler_is_named(exported, monkeypatch, stated, words):
    monkeypatch.setenv("CC", stated)
    monkeypatch.setenv("PATH", str(exported))
    monkeypatch.setattr(compiler, "zig", lambda: None)
    with pytest.raises(db.FileError, match=words):
        load_c(exported)


@pytest.mark.skipif(os.name == "nt", reason="starts the linker by a shell script")
def test_a_clang_that_targets_msvc_builds_a_library_with_the_symbols(tmp_path):
    """Zig holds clang and Microsoft's kind of linker. The sample calls no C library, so none is needed."""
    home = Path(pytest.importorskip("ziglang").__file__).parent
    shutil.copytree(Path(__file__).parents[1] / "data" / "export-1", tmp_path, dirs_exist_ok=True)
    (tmp_path / "lld-link").write_text(f'#!/bin/sh\nexec "{home / "zig"}" lld-link "$@"\n')
    (tmp_path / "lld-link").chmod(0o755)
    (tmp_path / "math.h").write_text("#define INFINITY __builtin_inff()\nint _fltused;\n")
    (tmp_path / "shim.c").write_text(library._SHIM.substitute(name="pi"))
    clang = [str(home / "zig"), "clang", "--target=x86_64-pc-windows-msvc", "-fuse-ld=lld", f"-B{tmp_path}"]
    clang += ["-nostdlib", "-ffreestanding", "-Wl,-noentry", "-I.", "-isystem", str(home / "lib" / "include")]
    compiler.build_library(clang, tmp_path / "shim.c", tmp_path / "pi.dll", for_windows=True)
    built = (tmp_path / "pi.dll").read_bytes()  # it holds no names but those that it exports
    assert b"shimStep" in built and b"shimSizes" in built and b"pi_step" not in built


@needs_gcc
@pytest.mark.parametrize("cc", ["gcc", "x86_64-w64-mingw32-gcc"])
def test_make_builds_once_and_clean_leaves_only_the_export(exported, cc):
    if not shutil.which(cc):
        pytest.skip(f"needs {cc}")
    before = set(exported.iterdir())
    subprocess.run(["make", "-s", f"CC={cc}"], cwd=exported, check=True)
    (program,) = set(exported.iterdir()) - before
    assert program.name == ("wave-selftest.exe" if "mingw" in cc or os.name == "nt" else "wave-selftest")
    assert subprocess.run(["make", "-q", f"CC={cc}"], cwd=exported).returncode == 0
    subprocess.run(["make", "-s", "clean"], cwd=exported, check=True)
    assert set(exported.iterdir()) == before


@needs_emulator
@pytest.mark.parametrize("part", ["robust-ekf", "controller"])
def test_the_single_precision_self_test_passes_on_an_emulated_cortex_m4(tmp_path, part):
    CORTEX["build"](CORTEX["export"](part, tmp_path), "estimator", tmp_path / "selftest.elf")
    outcome = CORTEX["emulate"](tmp_path / "selftest.elf")
    assert outcome.passed and 0 < outcome.error < 1e-3


@needs_emulator
def test_the_count_is_that_of_qemus_own_trace_and_wrong_code_fails(exported):
    program, trace = exported / "selftest.elf", exported / "trace.txt"
    CORTEX["build"](exported, "wave", program)
    offered = subprocess.check_output(["qemu-system-arm", "-help"], text=True)
    singly = ["-accel", "tcg,one-insn-per-tb=on"] if "one-insn-per-tb" in offered else ["-singlestep"]
    outcome = CORTEX["emulate"](program, *singly, "-d", "exec,nochain", "-D", str(trace))
    counts, inside = [], False
    for line in trace.read_text().splitlines():
        if line.startswith("Trace"):
            function = line.split()[-1]
            if function == "wave_step" and not inside:
                counts.append(0)
            inside = function == "wave_step" or (inside and function != "count")
            if inside:
                counts[-1] += 1
        elif inside:  # qemu stopped before the instruction that it has just listed
            counts[-1] -= 1
    assert outcome.passed and len(counts) == 20
    assert (outcome.least, outcome.most) == (min(counts), max(counts))
    assert outcome.mean == pytest.approx(np.mean(counts), abs=0.5)

    code = exported / "wave.c"
    code.write_text(code.read_text().replace("sinf(", "cosf("))
    CORTEX["build"](exported, "wave", program)
    assert not CORTEX["emulate"](program).passed
