"""Large buffers that are used again and again. Fresh memory costs more to map than a frame costs to read."""

import ctypes
import mmap
import weakref
from collections import deque
from contextlib import suppress
from typing import TypeAlias

Bytes: TypeAlias = bytes | bytearray | memoryview

SMALL = 1 << 18  # Below this the allocator keeps memory by itself.
_WORTH_A_CALL = 1 << 16
_HUGE = 32 << 20
_HUGE_PAGE = 2 << 20


def aligned(size: int, *, large_pages: bool = True) -> mmap.mmap:
    """Fresh memory that starts on a page, as a direct read needs.

    Large pages help the codec, which works all over a frame. Data that only passes through gains nothing from
    them, and a virtual machine can be slow to get them from its host.
    """
    try:
        memory = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    except OSError:
        raise MemoryError from None
    if large_pages and size >= _HUGE_PAGE and hasattr(mmap, "MADV_HUGEPAGE"):
        with suppress(OSError):
            memory.madvise(mmap.MADV_HUGEPAGE)
    return memory


class Buffers:
    """Lends memory to any thread. A buffer comes back by itself when the last view of it has gone."""

    def __init__(self, *, keeps_huge: bool = True, large_pages: bool = True) -> None:
        """Without `keeps_huge`, a very large buffer is freed after use, so that a brief peak does not last."""
        self._keeps_huge, self._large_pages = keeps_huge, large_pages
        self._idle: deque[mmap.mmap] = deque()

    def take(self, size: int) -> memoryview:
        """`size` bytes, which hold whatever was last put there."""
        return self.take_aligned(size) if size > SMALL else memoryview(bytearray(size))

    def take_aligned(self, size: int) -> memoryview:
        step = _HUGE_PAGE if size > _HUGE_PAGE else SMALL
        try:
            memory = self._idle.pop()
        except IndexError:
            memory = None
        if memory is None or len(memory) < size:
            memory = aligned(max(step, size + -size % step), large_pages=self._large_pages)
        if len(memory) > _HUGE and not self._keeps_huge:
            return memoryview(memory)[:size]
        loan = (ctypes.c_char * len(memory)).from_buffer(memory)
        weakref.finalize(loan, self._idle.append, memory).atexit = False
        return memoryview(loan).cast("B")[:size]


def give_back(freed: int) -> None:
    """Say that about `freed` bytes have just been freed. glibc would keep them for the thread that had them."""
    if freed >= _HUGE and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def copy(data: bytes | memoryview, into: memoryview) -> None:
    """Like `into[:] = data`, but other threads run meanwhile."""
    if len(data) != len(into):
        raise ValueError("The sizes differ.")
    if len(data) < _WORTH_A_CALL:
        into[:] = data
        return
    origin = data if isinstance(data, bytes) else address_of(data)
    ctypes.memmove(ctypes.byref(ctypes.c_char.from_buffer(into)), origin, len(data))


class _Exported(ctypes.Structure):
    """The interpreter's `Py_buffer`, which is part of its stable interface."""

    _fields_ = (("address", ctypes.c_void_p), ("rest", ctypes.c_void_p * 10))


def address_of(view: memoryview) -> int:
    """Where a contiguous view's bytes are, for as long as it lives. ctypes tells that only of writable ones."""
    exported = _Exported()
    ctypes.pythonapi.PyObject_GetBuffer(ctypes.py_object(view), ctypes.byref(exported), 0)
    address: int = exported.address or 0
    ctypes.pythonapi.PyBuffer_Release(ctypes.byref(exported))
    return address
