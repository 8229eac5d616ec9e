"""The loops that read large arrays and rings, in LLVM assembly."""

# A table is known by `%first`: a slot of the memory, or if `%outside` is set, an address.
_ON_TABLE = "ptr %m, ptr %buffers, i64 %outside, i64 %first, i64 %arguments, i64 %results"
_TABLE = """%inside = getelementptr double, ptr %m, i64 %first
%absolute = inttoptr i64 %first to ptr
%is_outside = icmp ne i64 %outside, 0
%table = select i1 %is_outside, ptr %absolute, ptr %inside
%given = getelementptr double, ptr %m, i64 %arguments
%found = getelementptr double, ptr %m, i64 %results"""
_UNTIL_COUNT = """%following = add i64 %n, 1
%more = icmp ult i64 %following, %count
br i1 %more, label %next, label %done
done:"""


def _by_reference(name: str) -> str:
    return f"%at_{name} = alloca i32\n%short_{name} = trunc i64 %{name} to i32\nstore i32 %short_{name}, ptr %at_{name}"


# BLAS's product of a column-major matrix and a vector. `%letter` is "T" to transpose it, and else "N".
PRODUCT = f"""define internal void @product({_ON_TABLE}, i64 %letter, i64 %rows, i64 %columns, i64 %stride) {{
{_TABLE}
{_by_reference("rows")}
{_by_reference("columns")}
{_by_reference("stride")}
%how = alloca i8
%byte = trunc i64 %letter to i8
store i8 %byte, ptr %how
%step = alloca i32
store i32 1, ptr %step
%one = alloca double
store double 1.0, ptr %one
%zero = alloca double
store double 0.0, ptr %zero
call void @driveblocks_dgemv(ptr %how, ptr %at_rows, ptr %at_columns, ptr %one, ptr %table, ptr %at_stride, \
ptr %given, ptr %step, ptr %zero, ptr %found, ptr %step)
ret void
}}
declare void @driveblocks_dgemv(ptr, ptr, ptr, ptr, ptr, ptr, ptr, ptr, ptr, ptr, ptr)"""

# For each of `%count` places, the entry there. A place is kept between `%low` and `%high`, and NaN counts as `%low`.
PICK = f"""define internal void @pick({_ON_TABLE}, i64 %count, i64 %low, i64 %high) {{
entry:
{_TABLE}
%lowest = sitofp i64 %low to double
%highest = sitofp i64 %high to double
br label %next
next:
%n = phi i64 [0, %entry], [%following, %next]
%at_place = getelementptr double, ptr %given, i64 %n
%asked = load double, ptr %at_place
%is_above = fcmp ogt double %asked, %lowest
%raised = select i1 %is_above, double %asked, double %lowest
%is_below = fcmp olt double %raised, %highest
%kept = select i1 %is_below, double %raised, double %highest
%place = fptosi double %kept to i64
%at_entry = getelementptr double, ptr %table, i64 %place
%value = load double, ptr %at_entry
%at_result = getelementptr double, ptr %found, i64 %n
store double %value, ptr %at_result
{_UNTIL_COUNT}
ret void
}}"""


def counting(name: str, passed: str) -> str:
    """For each of `%count` keys, the number of entries that it has `passed`, by bisection. NaN has passed them all."""
    return f"""define internal void @{name}({_ON_TABLE}, i64 %count, i64 %length, i64 %stride) {{
entry:
{_TABLE}
br label %next
next:
%n = phi i64 [0, %entry], [%following, %counted]
%at_key = getelementptr double, ptr %given, i64 %n
%key = load double, ptr %at_key
br label %halve
halve:
%low = phi i64 [0, %next], [%next_low, %halve]
%high = phi i64 [%length, %next], [%next_high, %halve]
%sum = add i64 %low, %high
%middle = lshr i64 %sum, 1
%place = mul i64 %middle, %stride
%at_entry = getelementptr double, ptr %table, i64 %place
%value = load double, ptr %at_entry
%passed = fcmp {passed} double %key, %value
%beyond = add i64 %middle, 1
%next_low = select i1 %passed, i64 %beyond, i64 %low
%next_high = select i1 %passed, i64 %high, i64 %middle
%open = icmp ult i64 %next_low, %next_high
br i1 %open, label %halve, label %counted
counted:
%result = sitofp i64 %next_low to double
%at_result = getelementptr double, ptr %found, i64 %n
store double %result, ptr %at_result
{_UNTIL_COUNT}
ret void
}}"""


# Whether none of `%count` entries is below the one before it, and whether all are finite.
SURVEY = f"""define internal void @survey({_ON_TABLE}, i64 %two, i64 %count, i64 %stride) {{
entry:
{_TABLE}
br label %next
next:
%n = phi i64 [0, %entry], [%following, %next]
%before = phi double [0xFFF0000000000000, %entry], [%value, %next]
%rose = phi double [1.0, %entry], [%rises, %next]
%was_finite = phi double [1.0, %entry], [%finite, %next]
%place = mul i64 %n, %stride
%at_entry = getelementptr double, ptr %table, i64 %place
%value = load double, ptr %at_entry
%in_order = fcmp ole double %before, %value
%rises = select i1 %in_order, double %rose, double 0.0
%nothing = fsub double %value, %value
%is_number = fcmp ord double %nothing, %nothing
%finite = select i1 %is_number, double %was_finite, double 0.0
{_UNTIL_COUNT}
store double %rises, ptr %found
%second = getelementptr double, ptr %found, i64 1
store double %finite, ptr %second
ret void
}}"""


def moving_in_ring(name: str, source: str, target: str) -> str:
    """Copies `%count` slots to or from the row of a ring that begins `%head` slots after its first."""
    return f"""define internal void @{name}(ptr %m, ptr %buffers, i64 %first, i64 %head, i64 %other, i64 %count) {{
entry:
%at_head = getelementptr double, ptr %m, i64 %head
%ahead = load double, ptr %at_head
%offset = fptosi double %ahead to i64
%start = add i64 %first, %offset
%row = getelementptr double, ptr %m, i64 %start
%slots = getelementptr double, ptr %m, i64 %other
br label %next
next:
%n = phi i64 [0, %entry], [%following, %next]
%in_ring = getelementptr double, ptr %row, i64 %n
%beside = getelementptr double, ptr %slots, i64 %n
%value = load double, ptr {source}
store double %value, ptr {target}
{_UNTIL_COUNT}
ret void
}}"""
