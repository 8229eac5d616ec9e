"""The few loops that tasks call, in LLVM assembly. Each takes the memory, the buffers and slot numbers."""

import ctypes
import functools

from .table_routines import PICK, PRODUCT, SURVEY, counting, moving_in_ring

# Copies to `into` the last row of a buffer whose first number is at most the key, or else the first row.
_FIND_ROW = """define internal void @find_row(ptr %m, ptr %buffers, i64 %buffer, i64 %position, i64 %width, i64 %key, \
i64 %into) {
entry:
%at_address = getelementptr [2 x i64], ptr %buffers, i64 %buffer
%table = load ptr, ptr %at_address
%at_position = getelementptr double, ptr %m, i64 %position
%filled = load double, ptr %at_position
%rows = fptosi double %filled to i64
%at_key = getelementptr double, ptr %m, i64 %key
%wanted = load double, ptr %at_key
br label %halve
halve:
%low = phi i64 [0, %entry], [%next_low, %halve]
%high = phi i64 [%rows, %entry], [%next_high, %halve]
%sum = add i64 %low, %high
%middle = lshr i64 %sum, 1
%offset = mul i64 %middle, %width
%at_middle = getelementptr double, ptr %table, i64 %offset
%first = load double, ptr %at_middle
%reached = fcmp ole double %first, %wanted
%next_low = select i1 %reached, i64 %middle, i64 %low
%next_high = select i1 %reached, i64 %high, i64 %middle
%more = icmp ugt i64 %middle, %low
br i1 %more, label %halve, label %found
found:
%target = getelementptr double, ptr %m, i64 %into
%bytes = mul i64 %width, 8
call void @llvm.memmove.p0.p0.i64(ptr %target, ptr %at_middle, i64 %bytes, i1 false)
ret void
}
declare void @llvm.memmove.p0.p0.i64(ptr, ptr, i64, i1)"""

# LAPACK's LU factors of a column-major matrix, which is left as it is.
_FACTOR = """define internal void @factor(ptr %m, ptr %buffers, i64 %size, i64 %matrix, i64 %factors, i64 %pivots) {
%n = alloca i32
%info = alloca i32
%short = trunc i64 %size to i32
store i32 %short, ptr %n
%a = getelementptr double, ptr %m, i64 %matrix
%lu = getelementptr double, ptr %m, i64 %factors
%p = getelementptr double, ptr %m, i64 %pivots
%count = mul i64 %size, %size
%bytes = mul i64 %count, 8
%copied = call ptr @memcpy(ptr %lu, ptr %a, i64 %bytes)
call void @driveblocks_dgetrf(ptr %n, ptr %n, ptr %lu, ptr %n, ptr %p, ptr %info)
ret void
}
declare ptr @memcpy(ptr, ptr, i64)
declare void @driveblocks_dgetrf(ptr, ptr, ptr, ptr, ptr, ptr)"""

# Replaces a vector with the solution for it. 78 is "N", for a matrix that is not transposed.
_SOLVE = """define internal void @solve(ptr %m, ptr %buffers, i64 %size, i64 %factors, i64 %pivots, i64 %vector) {
%n = alloca i32
%one = alloca i32
%info = alloca i32
%plain = alloca i8
%short = trunc i64 %size to i32
store i32 %short, ptr %n
store i32 1, ptr %one
store i8 78, ptr %plain
%lu = getelementptr double, ptr %m, i64 %factors
%p = getelementptr double, ptr %m, i64 %pivots
%b = getelementptr double, ptr %m, i64 %vector
call void @driveblocks_dgetrs(ptr %plain, ptr %n, ptr %one, ptr %lu, ptr %n, ptr %p, ptr %b, ptr %n, ptr %info)
ret void
}
declare void @driveblocks_dgetrs(ptr, ptr, ptr, ptr, ptr, ptr, ptr, ptr, ptr)"""

# Moves a buffer's row from or to the slots that a table lists.
_MOVE_ROW = """define internal void @{name}(ptr %m, ptr %row, ptr %slots, i64 %count) {{
entry:
br label %next
next:
%n = phi i64 [0, %entry], [%following, %next]
%at_slot = getelementptr i32, ptr %slots, i64 %n
%slot = load i32, ptr %at_slot
%in_memory = getelementptr double, ptr %m, i32 %slot
%in_row = getelementptr double, ptr %row, i64 %n
%value = load double, ptr {source}
store double %value, ptr {target}
%following = add i64 %n, 1
%more = icmp ult i64 %following, %count
br i1 %more, label %next, label %done
done:
ret void
}}"""

_ROUTINES = {
    "find_row": (_FIND_ROW, ""),
    "factor": (_FACTOR, "dgetrf"),
    "solve": (_SOLVE, "dgetrs"),
    "product": (PRODUCT, "dgemv"),
    "pick": (PICK, ""),
    "count_below": (counting("count_below", "ugt"), ""),
    "count_reached": (counting("count_reached", "uge"), ""),
    "survey": (SURVEY, ""),
    "read_ring": (moving_in_ring("read_ring", "%in_ring", "%beside"), ""),
    "write_ring": (moving_in_ring("write_ring", "%beside", "%in_ring"), ""),
    "gather": (_MOVE_ROW.format(name="gather", source="%in_memory", target="%in_row"), ""),
    "scatter": (_MOVE_ROW.format(name="scatter", source="%in_row", target="%in_memory"), ""),
}


@functools.cache
def routine(name: str) -> str:
    """A routine's assembly. What it calls of scipy's BLAS and LAPACK is made known to LLVM."""
    text, needed = _ROUTINES[name]
    if needed:
        import llvmlite.binding as llvm
        from scipy.linalg import cython_blas, cython_lapack

        capsule = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[needed]
        name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
        opener = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        address = opener(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name_of(capsule))
        llvm.add_symbol(f"driveblocks_{needed}", address)
    return text
