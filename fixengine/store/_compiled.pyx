# cython: language_level=3, auto_pickle=False
"""The byte work of a commit, compiled. Each function is a short cut for its twin in record.py or parts.py.

Anything out of the ordinary goes to the twin. Sizes are added up before a buffer is filled, and no Python code
runs in between, so what was measured is what is copied.
"""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize, PyBytes_GET_SIZE
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.ref cimport PyObject
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

cdef extern from "Python.h":
    void PyObject_GC_UnTrack(void*)
    bint PyUnicode_IS_COMPACT_ASCII(object)
    uint8_t* PyUnicode_1BYTE_DATA(object)
    Py_ssize_t PyUnicode_GET_LENGTH(object)

from fixengine.store import record as _record
from fixengine.store.values import Kind as _Kind, Note as _Note

cdef enum:
    COMMIT_HEAD = 16
    PART_HEAD = 24
    STATE_HEAD = 32
    RUN_HEAD = 42
    NOTE_HEAD = 3
    HAS_NOTES = 0x80
    MAX_SIZE = 1 << 30

cdef object Note = _Note
cdef dict VERSION_CODES = _record.VERSION_CODES
cdef int SENT = _Kind.SENT


cdef struct RunHead:
    int64_t position, time, seq_num, previous, count, kind, version


cdef inline int64_t natural(value) noexcept:
    """-1 unless it is an int from 0 to 2**63 - 1."""
    cdef int overflow = 0
    return max(PyLong_AsLongLongAndOverflow(value, &overflow), -1) if type(value) is int else -1


cdef inline uint8_t* start_of(bytes data) noexcept:
    return <uint8_t*>PyBytes_AS_STRING(data)


cdef inline uint8_t* put_number(uint8_t* out, uint64_t value, int size) noexcept:
    cdef int i
    for i in range(size):
        out[i] = <uint8_t>(value >> (8 * i))
    return out + size


cdef inline uint64_t number_at(const uint8_t* data, int size) noexcept:
    cdef uint64_t value = 0
    cdef int i
    for i in range(size):
        value |= <uint64_t>data[i] << (8 * i)
    return value


cdef inline uint8_t* put_bytes(uint8_t* out, bytes data) noexcept:
    memcpy(out, start_of(data), PyBytes_GET_SIZE(data))
    return out + PyBytes_GET_SIZE(data)


cdef bytes packed_run(RunHead head, strings):
    cdef Py_ssize_t size = 0
    if type(strings) is not list or min(head.position, head.time, head.seq_num, head.previous) < 0:
        return None
    if not (0 <= head.kind < 256 and 0 <= head.version < 256 and 0 <= head.count < MAX_SIZE):
        return None
    for string in <list>strings:
        if type(string) is not bytes or size >= MAX_SIZE:
            return None
        size += 4 + PyBytes_GET_SIZE(string)
    if size >= MAX_SIZE:
        return None
    cdef bytes run = PyBytes_FromStringAndSize(NULL, RUN_HEAD + size)
    cdef uint8_t* out = put_number(put_number(start_of(run), head.position, 8), head.time, 8)
    out = put_number(put_number(out, head.seq_num, 8), head.previous, 8)
    out = put_number(put_number(out, head.count, 4), size, 4)
    out = put_number(put_number(out, head.kind, 1), head.version, 1)
    for string in <list>strings:
        out = put_number(out, PyBytes_GET_SIZE(string), 4)
    for string in <list>strings:
        out = put_bytes(out, <bytes>string)
    return run


cdef bytes packed_note(note):
    if note is None:
        return b""
    if type(note) is not Note:
        return _record.pack_note(note)
    posted, key, origin = <tuple>note
    if posted is not True or key is not None or type(origin) is not str or not PyUnicode_IS_COMPACT_ASCII(origin):
        return _record.pack_note(note)
    cdef bytes packed = PyBytes_FromStringAndSize(NULL, NOTE_HEAD + PyUnicode_GET_LENGTH(origin))
    cdef uint8_t* out = put_number(put_number(start_of(packed), 0b101, 1), 0, 2)
    memcpy(out, PyUnicode_1BYTE_DATA(origin), PyUnicode_GET_LENGTH(origin))
    return packed


cdef bytes packed_arrivals(arrivals):
    cdef list runs = []
    for position, time, kind, version, frames in arrivals:
        code = natural(VERSION_CODES.get(version, 0))
        run = packed_run(RunHead(natural(position), natural(time), 0, 0, len(frames), natural(kind), code), frames)
        if run is None:
            return None
        runs.append(run)
    return runs[0] if len(runs) == 1 else b"".join(runs)


cdef bytes packed_sent(batch, strings, int64_t next_out, int64_t previous):
    cdef Py_ssize_t count = len(strings)
    cdef int64_t seq_num
    cdef int64_t position = natural(batch.position), time = natural(batch.time)
    cdef RunHead head = RunHead(position, time, next_out - count, previous, count, SENT, 0)
    if notes := batch.notes:
        strings, head.kind = list(strings), SENT | HAS_NOTES
        for seq_num in range(head.seq_num, next_out):
            (<list>strings).append(packed_note(notes.get(seq_num)))
    return packed_run(head, strings)


cdef tuple packed_part(session, period, previous, marks, batch, extras):
    cdef int64_t next_in = natural(batch.next_in), next_out = natural(batch.next_out)
    cdef int64_t unhandled = natural(batch.unhandled), last_stored = natural(previous)
    cdef bytes received = b"", sent = b""
    if min(next_in, next_out, unhandled, last_stored) < 0 or type(marks) is not bytes:
        return None
    if messages := batch.messages:
        sent, last_stored = packed_sent(batch, messages, next_out, last_stored), next_out - 1
    if arrivals := batch.arrivals:
        received = packed_arrivals(arrivals)
    if sent is None or received is None:
        return None
    cdef bytes state = PyBytes_FromStringAndSize(NULL, STATE_HEAD + PyBytes_GET_SIZE(marks))
    cdef uint8_t* out = put_number(put_number(start_of(state), next_in, 8), next_out, 8)
    put_bytes(put_number(put_number(out, last_stored, 8), unhandled, 8), <bytes>marks)
    part = (session, period, state, received, sent, extras)
    PyObject_GC_UnTrack(<PyObject*>part)  # Thousands wait for the indexer, and none is part of a cycle.
    return part


def pack_part(session, period, previous, marks, batch, extras):
    part = packed_part(session, period, previous, marks, batch, extras)
    return _record.pack_part(session, period, previous, marks, batch, extras) if part is None else part


cdef tuple packed_plainly(batch, head):
    """The part and the new head, if the batch has only messages and numbers."""
    if head is None:
        return None
    session, period, unused, last_stored, marks, packed_marks, unscrambled = <tuple?>head
    if not unscrambled or batch.marks is not marks or batch.starts_period is not None or batch.changes is not None:
        return None
    next_out = batch.next_out
    cdef Py_ssize_t count = len(batch.messages)
    if not 0 <= natural(unused) <= natural(next_out) - count:
        return None
    if (part := packed_part(session, period, last_stored, packed_marks, batch, b"")) is None:
        return None
    return part, (session, period, next_out, next_out - 1 if count else last_stored, marks, packed_marks, unscrambled)


def pack_parts(batches, dict heads not None, pack):
    cdef list parts = []
    cdef dict moved = {}
    for batch in batches:
        identity = batch.identity
        head = moved.get(identity) or heads.get(identity)
        part, moved[identity] = packed_plainly(batch, head) or pack(batch, head)
        parts.append(part)
    return parts, moved


cdef Py_ssize_t size_of(part) noexcept:
    """-1 if it is not an ordinary part."""
    cdef Py_ssize_t size = PART_HEAD, i
    if type(part) is not tuple or len(<tuple>part) != 6:
        return -1
    for i in range(2):
        if not 0 <= natural((<tuple>part)[i]) < MAX_SIZE:
            return -1
    for i in range(2, 6):
        if type((<tuple>part)[i]) is not bytes or PyBytes_GET_SIZE((<tuple>part)[i]) >= MAX_SIZE:
            return -1
        size += PyBytes_GET_SIZE((<tuple>part)[i])
    return size


def pack_commit(number, next_position, parts):
    cdef Py_ssize_t size = COMMIT_HEAD, part_size, i
    if type(parts) is not list or natural(number) < 0 or natural(next_position) < 0:
        return _record.pack_commit(number, next_position, parts)
    for part in <list>parts:
        if (part_size := size_of(part)) < 0:
            return _record.pack_commit(number, next_position, parts)
        size += part_size
    cdef bytes commit = PyBytes_FromStringAndSize(NULL, size)
    cdef uint8_t* out = put_number(put_number(start_of(commit), natural(number), 8), natural(next_position), 8)
    for part in <list>parts:
        for i in range(2):
            out = put_number(out, natural((<tuple>part)[i]), 4)
        for i in range(2, 6):
            out = put_number(out, PyBytes_GET_SIZE((<tuple>part)[i]), 4)
        for i in range(2, 6):
            out = put_bytes(out, <bytes>(<tuple>part)[i])
    return commit


def bounds_of(data):
    if type(data) is not bytes or len(<bytes>data) < RUN_HEAD:
        return _record.bounds_of(data)
    cdef const uint8_t* start = start_of(data)
    cdef Py_ssize_t at = 0, last = 0, size = PyBytes_GET_SIZE(data)
    cdef int64_t time, earliest = <int64_t>number_at(start + 8, 8), latest = earliest
    while at < size:
        if size - at < RUN_HEAD:
            return _record.bounds_of(data)
        time = <int64_t>number_at(start + at + 8, 8)
        earliest, latest = min(earliest, time), max(latest, time)
        last, at = at, at + RUN_HEAD + <Py_ssize_t>number_at(start + at + 36, 4)
    more = <object>number_at(start + last + 32, 4) - 1
    position, seq_num = <object><int64_t>number_at(start + last, 8), <object>number_at(start + last + 16, 8)
    return <int64_t>number_at(start, 8), position + more, seq_num + more, earliest, latest
