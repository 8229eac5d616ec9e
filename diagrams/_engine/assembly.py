"""The text of an LLVM function that computes on one double at a time, or on one for each lane."""

import itertools
import struct

from .expressions import Operation


class Function:
    """`real` and `truth` are the types of its numbers and conditions. Slot n of lane k is double n * lanes + k."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.real, self.truth, self.whole = (f"<{lanes} x {k}>" if lanes > 1 else k for k in ("double", "i1", "i64"))
        self.lines: list[str] = []
        self._counter = itertools.count()
        self.numbers: dict[Operation, str] = {}
        self.truths: dict[Operation, str] = {}

    def name(self) -> str:
        return f"v{next(self._counter)}"

    def emit(self, instruction: str) -> str:
        name = "%" + self.name()
        self.lines.append(f"{name} = {instruction}")
        return name

    def literal(self, text: str, kind: str) -> str:
        return f"splat ({kind} {text})" if self.lanes > 1 else text

    def constant(self, value: float) -> str:
        return self.literal("0x" + struct.pack(">d", value).hex().upper(), "double")

    def select(self, condition: str, yes: str, no: str) -> str:
        return self.emit(f"select {self.truth} {condition}, {self.real} {yes}, {self.real} {no}")

    def is_not_zero(self, value: str) -> str:
        return self.emit(f"fcmp une {self.real} {value}, {self.constant(0.0)}")

    def address(self, index: int, base: str = "%m") -> str:
        return self.emit(f"getelementptr {self.real}, ptr {base}, i64 {index}")

    def load(self, index: int, base: str = "%m", kind: str = "") -> str:
        return self.emit(f"load {kind or self.real}, ptr {self.address(index, base)}")

    def store(self, value: str, index: int, base: str = "%m") -> None:
        self.lines.append(f"store {self.real} {value}, ptr {self.address(index, base)}")

    def continue_if(self, condition: str, otherwise: str) -> None:
        label = self.name()
        self.lines.append(f"br i1 {condition}, label %{label}, label %{otherwise}\n{label}:")

    def leave(self, instruction: str) -> None:
        """End the block with a branch or a return. What follows cannot be reached."""
        self.lines.append(f"{instruction}\n{self.name()}:")
