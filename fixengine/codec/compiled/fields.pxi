# The index of a received frame, and the mapping interface on top of it.

cdef enum Kind:
    PLAIN, STRAY, DATA, COUNTER, ENTRY


cdef extern from *:
    """
    /* Cython has no bit fields, and a fifth word would make a dense message's index a quarter larger. */
    typedef struct { uint32_t tag, start, size, after : 29, kind : 3; } Slot;
    """
    ctypedef struct Slot:
        # In wire order. Each entry of a group opens with a slot of its own, which has no tag.
        uint32_t tag
        uint32_t start
        uint32_t size
        uint32_t after  # The next slot that is not inside this one.
        uint32_t kind


cdef enum:
    ABSENT = -1
    ASK_TWIN = -2
    EDITED = -4  # The answer is among the message's edits.


@cython.no_gc
@cython.internal
cdef class Indexed:
    """The fields in a range of a message's slots."""

    cdef uint32_t first, last

    cdef Message source(self):
        return None

    @cython.final
    cdef inline Py_ssize_t locate(self, Message message, key) except -3:
        if message is None or not message.indexed():
            return ASK_TWIN
        cdef int64_t tag = message.tag_of(key)
        if not 0 < tag <= MAX_TAG:
            return ASK_TWIN
        if self.first == 0 and not message.as_received():
            if message.edits is not None and tag in message.edits:
                return EDITED
            if tag == 627 and message.hop is not None:
                return ASK_TWIN
        cdef Py_ssize_t found = find_slot(message.slots, self.first, self.last, tag), i
        if message.strays_in_groups and (found == ABSENT or message.slots[found].kind == STRAY):
            for i in range(self.first, self.last):  # It may have to be lifted out of a last entry.
                if message.slots[i].tag == tag and i != found:
                    return ASK_TWIN
        return found

    def __getitem__(self, key):
        cdef Message message = self.source()
        cdef Py_ssize_t found = self.locate(message, key)
        if found >= 0 and message.slots[found].kind != DATA:
            return message.text(found)
        if found == EDITED and (text := message.edits[message.tag_of(key)]) is not None:
            return text
        if found == ABSENT:
            tag = message.tag_of(key)
            raise FieldMissing(tag, message.plan.twin.label(tag))
        return FieldMap.__getitem__(self, key)

    def get(self, key, default=None):
        """A field's text, or `default` if it is absent."""
        return self.value(key, default)

    @cython.final
    cdef object value(self, key, default):
        cdef Message message = self.source()
        cdef Py_ssize_t found = self.locate(message, key)
        if found >= 0 and message.slots[found].kind != DATA:
            return message.text(found)
        if found == EDITED:
            text = message.edits[message.tag_of(key)]
            return default if text is None else text
        return default if found == ABSENT else FieldMap.get(self, key, default)

    def __contains__(self, key):
        cdef Message message = self.source()
        cdef Py_ssize_t found = self.locate(message, key)
        if found == EDITED:
            return message.edits[message.tag_of(key)] is not None
        return FieldMap.__contains__(self, key) if found == ASK_TWIN else found != ABSENT

    def data(self, key):
        """A field's raw bytes."""
        cdef Message message = self.source()
        cdef Py_ssize_t found = self.locate(message, key)
        return message.raw(found) if found >= 0 else FieldMap.data(self, key)

    def as_float(self, key):
        """`float(self[key])` without making the text, which is most of the cost of reading a book."""
        cdef Message message = self.source()
        cdef Py_ssize_t found = self.locate(message, key)
        cdef double value
        if found >= 0 and message.slots[found].kind != DATA and message.ascii_is_text and short_decimal(
            bytes_of(message.frame) + message.slots[found].start, message.slots[found].size, &value
        ):
            return value
        return FieldMap.as_float(self, key)

    def group(self, key):
        """A group's entries, none if it is absent. Changing an entry changes the message."""
        cdef Message message = self.source()
        cdef Py_ssize_t found = self.locate(message, key)
        if found < ABSENT:
            return FieldMap.group(self, key)
        return () if found == ABSENT else message.entries(found)

    def __setitem__(self, key, value):
        if value is None or not self.edit_header(key, value):
            FieldMap.__setitem__(self, key, value)

    def __delitem__(self, key):
        if not self.edit_header(key, None):
            FieldMap.__delitem__(self, key)

    @cython.final
    cdef bint edit_header(self, key, value) except -1:
        cdef Message message = self.source()
        if self.first or message is None or not message.takes_edits() or type(key) not in (int, str):
            return False
        tag = <object>message.tag_of(key)
        return (value is not None or message.has_in_header(tag)) and message.edit(tag, value)

    # A slot that this class leaves empty would be filled from `object`, ahead of the Python base.
    def __iter__(self):
        return FieldMap.__iter__(self)

    def __eq__(self, other):
        return super(Indexed, self).__eq__(other)

    def __repr__(self):
        return super(Indexed, self).__repr__()


cdef Slot* copy_slots(Slot* slots, size_t count, size_t capacity) except NULL:
    cdef void* copy = PyMem_Malloc(sizeof(Slot) * capacity)
    if copy == NULL:
        raise MemoryError
    return <Slot*>memcpy(copy, slots, sizeof(Slot) * count)


cdef inline Py_ssize_t find_slot(Slot* slots, uint32_t at, uint32_t last, uint32_t tag) noexcept:
    while at < last:
        if slots[at].tag == tag:
            return at
        at = slots[at].after
    return ABSENT


@cython.final
@cython.no_gc
cdef class View(Indexed, FieldMap):
    """A received header, trailer or entry."""

    cdef Message message

    cdef Message source(self):
        return self.message

    @property
    def _content(self):
        return (<object>self.message)._content

    @property
    def _fields(self):
        self._content
        return self.message.thawed[self.first]

    @property
    def _part(self):
        self._content
        if self.first < self.message.first:
            return Part.HEADER
        return Part.BODY if self.first < self.message.last else Part.TRAILER
