"""How a run fails."""

from collections.abc import Sequence

Where = tuple[str, int, int]
"""A file, a line and a column of the PVL source."""
Remark = tuple[Where | None, str]
_MOST_NOTES = 8


class Fault(Exception):
    """The program is at fault. Whoever catches it first adds where, if that is not yet known."""

    def __init__(
        self, code: str, message: str, where: Where | None = None, notes: Sequence[Remark] = ()
    ) -> None:
        super().__init__(code, message, where, tuple(notes))
        self.code = code
        self.message = message
        self.where = where
        self.notes = list(notes)

    def __str__(self) -> str:
        def line(where: Where | None, text: str) -> str:
            return ":".join(map(str, where)) + f": {text}" if where else text

        notes = [line(where, f"note: {text}") for where, text in self.notes]
        return "\n".join([line(self.where, f"error: {self.message} [{self.code}]"), *notes])

    def note_call(self, where: Where | None, text: str) -> None:
        """Name a call that led here. Of a deep recursion, the innermost are enough."""
        if len(self.notes) < _MOST_NOTES:
            self.notes.append((where, text))

    def __reduce__(self) -> tuple[object, ...]:
        return Fault, (self.code, self.message, self.where, self.notes)

    @property
    def status(self) -> int:
        """The exit status: wrong usage is 2, and a missing tool is 3."""
        return {"usage": 2, "tool": 3}.get(self.code, 1)


def out_of_bounds(index: int, size: int, what: str) -> Fault:
    return Fault("out-of-bounds", f"the index {index} is out of bounds: {what} has {size} elements")


def no_such_member(family: str, indices: Sequence[int], sizes: Sequence[int]) -> Fault:
    index = indices[0] if len(indices) == 1 else "".join(f"[{index}]" for index in indices)
    size = " by ".join(map(str, sizes))
    message = f"the index {index} is out of bounds: the family `{family}` has {size} members"
    return Fault("out-of-bounds", message)


def two_senders(first: str, second: str, target: str) -> Fault:
    message = f"two senders for one {target}: `{first}` and `{second}`; the map is not injective"
    return Fault("not-injective", message)


def null_reference() -> Fault:
    return Fault("null", "this object or array is null")


def is_null_access(problem: BaseException) -> bool:
    """Whether generated code raised this by using `None` as an object or array."""
    return isinstance(problem, AttributeError | TypeError) and "NoneType" in str(problem)


def too_deep(where: Where | None = None) -> Fault:
    return Fault("limit", "the recursion is too deep", where)


def out_of_memory() -> Fault:
    return Fault("limit", "there is not enough memory")
