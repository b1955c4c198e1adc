# Runs of good frames are cut here. Garbage, and a frame that is split between reads, go to the twin.

cdef Py_ssize_t frame_size(const uint8_t* data, Py_ssize_t size, int64_t max_size, bint verify) noexcept:
    """The size of the good, whole frame at the start of the data, or 0."""
    cdef Py_ssize_t at = 5, digits
    if size < 20 or memcmp(data, b"8=FIX", 5):
        return 0
    while at < 12 and data[at] != SOH and data[at] != c'=':
        at += 1
    if memcmp(data + at, b"\x019=", 3):
        return 0
    digits = at = at + 3
    while at < size and at < digits + 18 and is_digit(data[at]):
        at += 1
    cdef int64_t length = number(data + digits, at - digits)
    if not 3 < length <= max_size or length + 8 > size - at or memcmp(data + at, b"\x0135=", 4):
        return 0
    at += length
    cdef int64_t stated = number(data + at + 4, 3)
    if memcmp(data + at, b"\x0110=", 4) or stated < 0 or data[at + 7] != SOH:
        return 0
    return 0 if verify and checksum(data, at + 1) != stated else at + 8


cdef Py_ssize_t cut(object source, Py_ssize_t at, int64_t max_size, bint verify, list found) except -1:
    cdef Py_buffer view
    cdef Py_ssize_t size
    PyObject_GetBuffer(source, &view, PyBUF_SIMPLE)
    try:
        while 0 <= at < view.len:
            size = frame_size(<const uint8_t*>view.buf + at, view.len - at, max_size, verify)
            if size == 0:
                break
            if size == view.len and type(source) is bytes:
                found.append(source)
            else:
                found.append(PyBytes_FromStringAndSize(<const char*>view.buf + at, size))
            at += size
    finally:
        PyBuffer_Release(&view)
    return at


class _TwinFramer(_framer.Framer):
    __slots__ = ()

    def _frame(self, Py_ssize_t start, body, length, list found not None):
        after = cut(self._buffer, start, natural(self.max_size), self._verify_checksum, found)
        if after == start:
            return _framer.Framer._frame(self, start, body, length, found)
        self._state = _framer.State.IN_STEP
        return after


@cython.final
cdef class Framer:
    """Finds the frames in one connection's bytes, and the next frame after garbage."""

    cdef object twin
    cdef int64_t limit
    cdef bint verify
    cdef readonly bint idle

    def __init__(self, max_size, *, verify_checksum=True):
        self.twin = _TwinFramer(max_size, verify_checksum=verify_checksum)
        self.limit, self.verify, self.idle = natural(max_size), verify_checksum, True

    @property
    def max_size(self):
        return self.twin.max_size

    @max_size.setter
    def max_size(self, value):
        self.twin.max_size = value
        self.limit = natural(value)

    def feed(self, data):
        """The frames that these bytes complete, with a report for each piece of garbage."""
        cdef list found = []
        cdef Py_ssize_t at
        if self.idle and type(data) is bytes:
            at = cut(data, 0, self.limit, self.verify, found)
            if at == PyBytes_GET_SIZE(data):
                return found
            data = data[at:]
        found += self.twin.feed(data)
        self.idle = self.twin.idle
        return found
