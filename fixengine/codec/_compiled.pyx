# cython: language_level=3, auto_pickle=False, cdivision=True, c_string_type=bytes
"""The codec's byte work, compiled.

Invariants:
- This is a shortcut, never a second opinion. It takes the ordinary valid message, and at anything else gives
  up and runs the Python twin on the same input. So every fault is found and worded in one place.
- Every pointer into a bytes or str is used while a reference to that object is held.
- Scratch space is on the stack or owned by the call: a call into Python may switch threads or come back in.
"""

cimport cython
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize, PyBytes_GET_SIZE
from cpython.datetime cimport datetime, import_datetime
from cpython.dict cimport PyDict_Copy, PyDict_Next
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.ref cimport Py_INCREF, Py_XDECREF, Py_XINCREF, PyObject
from cpython.tuple cimport PyTuple_New, PyTuple_SET_ITEM
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memchr, memcmp, memcpy, memset

cdef extern from "Python.h":
    void PyObject_GC_UnTrack(void*)
    object PyUnicode_New(Py_ssize_t, Py_UCS4)
    object PyUnicode_FromOrdinal(int)
    bint PyUnicode_IS_COMPACT_ASCII(object)
    uint8_t* PyUnicode_1BYTE_DATA(object)
    Py_ssize_t PyUnicode_GET_LENGTH(object)

import codecs
from datetime import UTC as _UTC
from decimal import Decimal as _Decimal

from fixengine.codec import content as _content, conversion as _conversion, decoder as _decoder
from fixengine.codec import encoder as _encoder, fieldmap as _fieldmap, framer as _framer, hashes as _hashes
from fixengine.codec import headers as _headers, message as _message, tables as _tables
from fixengine.codec.errors import FieldMissing, InvalidMessage
from fixengine.codec.fieldmap import FieldMap
from fixengine.codec.leniency import FIRST_USER_TAG as _FIRST_USER_TAG, STRICT
from fixengine.codec.message import BaseMessage
from fixengine.codec.parser import lift_strays
from fixengine.codec.values import decode_text
from fixengine.codec.wire import SECRET_TAGS, STANDARD_LENGTH_TAGS, has_secret
from fixengine.dictionary.versions import APPL_VER_IDS, VERSIONS

import_datetime()

cdef object UTC = _UTC, Decimal = _Decimal, Group = _content.Group, Part = _content.Part
cdef frozenset ADMIN_TYPES = _tables.ADMIN_TYPES
cdef uint32_t FIRST_USER_TAG = _FIRST_USER_TAG

cdef enum:
    SOH = 1
    MAX_TAG = 999_999_999
    MAX_MEMBERS = 8192
    MAX_DEPTH = 16
    MAX_FRAME_SIZE = 1 << 29  # A frame has fewer slots than bytes, and Slot.after has 29 bits.

include "compiled/formats.pxi"
include "compiled/tables.pxi"
include "compiled/framer.pxi"
include "compiled/fields.pxi"
include "compiled/message.pxi"
include "compiled/parser.pxi"
include "compiled/decoder.pxi"
include "compiled/writer.pxi"
include "compiled/encoder.pxi"
include "compiled/headers.pxi"
include "compiled/conversion.pxi"
include "compiled/hashes.pxi"
