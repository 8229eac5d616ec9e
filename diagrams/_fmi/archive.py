"""Reading an FMU's file, which may be damaged or made for another machine."""

import io
import re
import shutil
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...blocks._base import FileError, PathLike, read_small
from .extra import fmpy_folder

DESCRIPTION = "modelDescription.xml"

_LARGEST_FILE = 1 << 30
_LARGEST_UNPACKED = 4 << 30
_LARGEST_DESCRIPTION = 256 << 20
_MOST_FILES = 100_000
_LONGEST_REASON = 300  # characters of another library's error in ours


@dataclass(frozen=True)
class Archive:
    """A checked FMU. It is kept in memory, so that workers get it and a later change of the file does nothing."""

    name: str
    content: bytes = field(repr=False)
    version: int
    identifier: str
    token: str
    """The GUID of FMI 2, or the instantiation token of FMI 3."""

    def binary(self) -> str:
        """The path in the archive of this machine's library."""
        import fmpy

        folder = fmpy.platform if self.version == 2 else fmpy.platform_tuple
        wanted = f"binaries/{folder}/{self.identifier}{fmpy.sharedLibraryExtension}"
        with zipfile.ZipFile(io.BytesIO(self.content)) as archive:
            names = [_inner_path(entry) for entry in archive.infolist() if not _is_folder(entry)]
        if wanted in names:
            return wanted
        others = sorted({name.split("/")[1] for name in names if re.match("binaries/.+/", name)} - {folder})
        has = f"It has binaries for {', '.join(others)} only. " if others else ""
        builds = any(name.startswith("sources/") for name in names)
        cure = f", or build its sources with `fmpy compile {self.name}`" if builds else ""
        raise FileError(
            f"{self.name} has no binary for this machine: {wanted} is missing. {has}Export it again for {folder}{cure}."
        )

    def unpack(self, folder: Path) -> None:
        try:
            with zipfile.ZipFile(io.BytesIO(self.content)) as archive:
                for entry in archive.infolist():
                    target = folder / _inner_path(entry)
                    (target if _is_folder(entry) else target.parent).mkdir(parents=True, exist_ok=True)
                    if not _is_folder(entry):
                        with archive.open(entry) as packed, open(target, "wb") as unpacked:
                            shutil.copyfileobj(packed, unpacked)
                        target.chmod(0o700)  # some FMUs start a program that they bring
        except OSError as error:
            raise FileError(f"Cannot unpack {self.name} into {folder}: {error.strerror or error}.") from None


def _inner_path(entry: zipfile.ZipInfo) -> str:
    """Some tools write backslashes, or start each path with a dot."""
    return entry.filename.replace("\\", "/").removeprefix("./")


def _is_folder(entry: zipfile.ZipInfo) -> bool:
    return entry.filename.endswith(("/", "\\"))


def _reason(error: Exception) -> str:
    return " ".join(str(error).split())[:_LONGEST_REASON].rstrip(".") or type(error).__name__


def read_archive(path: PathLike) -> tuple[Archive, Any, bytes]:
    """The FMU, FMPy's reading of its description, and the description's own bytes. Nothing is unpacked or run."""
    fmpy_folder()
    import fmpy

    if Path(path).is_dir():
        raise FileError(f"{path} is a folder. Give the .fmu file.")
    content = read_small(path, _LARGEST_FILE, "an FMU")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            text = _checked_description(path, archive)
    except FileError:
        raise
    except Exception as error:  # zipfile has no one error for damage, and each decompressor adds its own
        raise FileError(f"{path} is damaged, or is not an FMU: {_reason(error)}. Copy or export it again.") from None
    alone = io.BytesIO()
    with zipfile.ZipFile(alone, "w") as archive:
        archive.writestr(DESCRIPTION, text)
    try:
        # Not against the schema: many FMUs that run well break it somewhere.
        model = fmpy.read_model_description(alone, validate=False)
    except Exception as error:
        raise FileError(f"The {DESCRIPTION} in {path} cannot be read: {_reason(error)}. Export it again.") from None
    if model.fmiVersion == "1.0":
        raise FileError(f"{path} is of FMI 1.0. Export it again as FMI 2 or 3, for co-simulation.")
    if (abilities := model.coSimulation) is None:
        raise FileError(f"{path} is not for co-simulation. Export it again as a co-simulation FMU, with its solver.")
    if not model.guid or not re.fullmatch(r"\w[\w.-]*", abilities.modelIdentifier or ""):
        raise FileError(f"The {DESCRIPTION} in {path} has no usable modelIdentifier or GUID. Export it again.")
    version = int(model.fmiVersion[0])
    return Archive(Path(path).name, content, version, abilities.modelIdentifier, model.guid), model, text


def _checked_description(path: PathLike, archive: zipfile.ZipFile) -> bytes:
    entries = archive.infolist()
    for entry in entries:
        inner = _inner_path(entry)
        # Windows drops the spaces that end a name, and reads a colon as a drive.
        if inner.startswith("/") or ":" in inner or any(re.fullmatch(r"\.\.[. ]*", part) for part in inner.split("/")):
            raise FileError(f"{path} holds the path {entry.filename!r}, which leaves its folder. Do not use this FMU.")
    if len(entries) > _MOST_FILES or sum(entry.file_size for entry in entries) > _LARGEST_UNPACKED:
        raise FileError(f"{path} unpacks to over {_LARGEST_UNPACKED >> 30} GB or {_MOST_FILES:,} files, the limits.")
    described = next((entry for entry in entries if _inner_path(entry) == DESCRIPTION), None)
    if described is None:
        raise FileError(f"{path} is not an FMU: it has no {DESCRIPTION} at its top. Export it again.")
    if described.file_size > _LARGEST_DESCRIPTION:
        raise FileError(f"The {DESCRIPTION} in {path} is over the limit of {_LARGEST_DESCRIPTION >> 20} MB.")
    if broken := archive.testzip():
        raise zipfile.BadZipFile(f"{broken} fails its checksum")
    return archive.read(described)
