"""Names, comments and numbers as C spells them."""

import math
import re
import unicodedata
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...blocks._base import Value

# The keywords of C and of C++, which may include the header, and the standard macros that are not in capitals.
_RESERVED = re.compile(
    "alignas|alignof|and|and_eq|asm|auto|bitand|bitor|bool|break|case|catch|char|char(8|16|32)_t|class|co_await|"
    "co_return|co_yield|compl|complex|concept|const|const_cast|consteval|constexpr|constinit|continue|decltype|"
    "default|delete|do|double|dynamic_cast|else|enum|errno|explicit|export|extern|false|float|for|friend|goto|"
    "i386|if|imaginary|inline|int|linux|long|math_errhandling|mutable|namespace|new|noexcept|noreturn|not|not_eq|"
    "nullptr|operator|or|or_eq|private|protected|public|register|reinterpret_cast|requires|restrict|return|short|"
    "signed|sizeof|static|static_assert|static_cast|stderr|stdin|stdout|struct|switch|template|this|thread_local|"
    "throw|true|try|typedef|typeid|typename|typeof|typeof_unqual|union|unix|unsigned|using|virtual|void|volatile|"
    "wchar_t|while|xor|xor_eq|L_tmpnam|P_tmpdir|I|PI|[A-Z][A-Z0-9_]+[A-Z0-9]|.*_(PERIOD|INCLUDED)"
)
# As files, these would hide a standard header or name a device on Windows.
_TAKEN_FILES = re.compile(
    r"assert|complex|ctype|errno|features|fenv|float|inttypes|limits|locale|math|setjmp|signal|std(arg|bool|def|int|"
    r"io|lib)|strings?|time|wchar|aux|con|nul|prn|(com|lpt)\d",
    re.IGNORECASE,
)


def _word(text: str) -> str:
    def latin(letter: str) -> str:
        described = unicodedata.name(letter, "")
        return described.split()[-1].lower() if described.startswith("GREEK") else letter

    letters = "".join(latin(c) for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    word = re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")[:55]
    return word if word[:1].isalpha() else f"n{word}"


def prefix_for(name: str) -> str:
    """What an export's files and symbols start with."""
    word = _word(name)
    return f"{word}_export" if _TAKEN_FILES.fullmatch(word) else word


def identifiers(names: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """A distinct identifier for each name. One that is safe already stays as it is."""
    wishes = {name: word + "_" if _RESERVED.fullmatch(word := _word(name)) else word for name in names}
    used = set(taken)
    found = {name: name for name, wish in wishes.items() if wish == name and name not in used}
    used.update(found)
    for name, wish in wishes.items():
        if name not in found:
            choices = (wish if n == 1 else f"{wish.rstrip('_')}_{n}" for n in range(1, len(used) + 2))
            found[name] = next(choice for choice in choices if choice not in used)
            used.add(found[name])
    return found


def comment(text: str) -> str:
    """Text that cannot end a comment, open one, splice lines or form a trigraph."""
    plain = "".join(c if " " <= c <= "~" and c != "\\" else f"<U+{ord(c):04X}>" for c in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)


@dataclass(frozen=True)
class Dialect:
    """The prefix and the precision of one export."""

    prefix: str
    float32: bool

    @property
    def real(self) -> str:
        return f"{self.prefix}_real"

    def number(self, value: float) -> str:
        """The shortest literal that gives the value back."""
        if not math.isfinite(value):
            return f"{'-' * (value < 0)}({self.real}){'NAN' if math.isnan(value) else 'INFINITY'}"
        if not self.float32:
            return repr(float(value))
        limits = np.finfo(np.float32)
        size = min(max(abs(value), float(limits.tiny)), float(limits.max)) if value else 0.0
        if size != abs(value):
            warnings.warn(f"{value:g} is beyond single precision, so the code has a size of {size:g}.", stacklevel=1)
        return f"{np.float32(math.copysign(size, value))!s}f"

    def braces(self, values: Value) -> str:
        """An initialiser."""
        return "{" + ", ".join(map(self.braces, values)) + "}" if np.ndim(values) else self.number(float(values))
