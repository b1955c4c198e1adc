# A received message is its frame and an index; a built one is a copy of its dict. The first use that needs more
# "thaws" it into the twin's Content, and the twin's methods serve from then on. Until a thawed message is
# changed, its index still answers reads.
#
# Simple changes to a received header do not thaw it. They are noted as edits, which the encoder reads, and which
# the twin's methods repeat if the message is thawed after all.
#
# None of these objects can be part of a cycle, so the garbage collector never sees them.

cdef frozenset UNEDITABLE_TAGS = frozenset(
    # These steer how the rest is read, or come in pairs.
    [8, 9, 34, 35, 43, 52, 347, 627, 1128, 1129, *STANDARD_LENGTH_TAGS, *STANDARD_LENGTH_TAGS.values()]
)


@cython.no_gc
cdef class Message(Indexed, BaseMessage):
    """A FIX message. Keys are tags or field names, and a group is a list of mappings.

    Message("D", {"ClOrdID": "A1", 38: 100, "NoPartyIDs": [{"PartyID": "DESK"}]})
    """

    cdef str type_code
    cdef object stated_version
    cdef object content
    cdef dict given
    cdef dict bodies  # As in Content, until there is one.
    cdef dict edits  # By tag: a header field's new text, or None if it is removed.
    cdef dict hop  # An entry to add at the end of the HopGrp.
    cdef frozenset mask_tags  # As in Content, until there is one. None if there are none.
    # The rest is for a received message, and once set is never changed.
    cdef bytes frame
    cdef Slot* slots  # Header before `first`, trailer from `last` to `count`.
    cdef uint32_t count, body_start, body_end
    cdef Plan plan
    cdef object encoding
    cdef bint ascii_is_text, strays_in_groups
    cdef dict thawed  # A view's first slot to its fields.

    def __init__(self, msg_type, fields=None, *, header=None, version=None):
        cdef dict given = None, own_header = None
        if self.slots == NULL and is_plain_type(msg_type) and (version is None or version in VERSIONS):
            own_header = None if header is None else adopt(header, 0)
            if header is None or own_header is not None:
                given = {} if fields is None else adopt(fields, 0)
        if given is None:
            self.wrap(_message.build(msg_type, fields, header, version))
        elif own_header is not None:
            self.wrap(_content.Content.built(msg_type, version, own_header, given))
        else:
            self.type_code, self.stated_version, self.given, self.content = msg_type, version, given, None
            self.bodies = self.mask_tags = None

    def __dealloc__(self):
        PyMem_Free(self.slots)

    @classmethod
    def _around(cls, content):
        message = <Message?>cls.__new__(cls)
        message.wrap(content)
        return message

    def __copy__(self):
        return BaseMessage.__copy__(self) if self.content is not None or self.slots == NULL else self.duplicate()

    @cython.final
    cdef Message duplicate(self):
        """Of a received message that is not thawed."""
        cdef Message copy = Message.__new__(Message)
        copy.edits, copy.hop = None if self.edits is None else PyDict_Copy(self.edits), self.hop
        copy.type_code, copy.stated_version, copy.plan = self.type_code, self.stated_version, self.plan
        copy.frame, copy.encoding, copy.ascii_is_text = self.frame, self.encoding, self.ascii_is_text
        copy.first, copy.last, copy.count, copy.mask_tags = self.first, self.last, self.count, self.mask_tags
        copy.body_start, copy.body_end, copy.strays_in_groups = self.body_start, self.body_end, self.strays_in_groups
        copy.slots = copy_slots(self.slots, self.count, self.count)
        return copy

    cdef int wrap(self, content) except -1:
        self.type_code, self.content, self.given = content.msg_type, content, None
        return 0

    cdef Message source(self):
        return self

    @cython.final
    cdef inline bint indexed(self) except -1:
        return self.slots != NULL and (self.content is None or self.content.frame is not None)

    @cython.final
    cdef inline bint as_received(self) except -1:
        return self.indexed() and self.edits is None and self.hop is None

    @cython.final
    cdef inline bint takes_edits(self) noexcept:
        return self.slots != NULL and self.content is None and self.hop is None

    @cython.final
    cdef bint has_in_header(self, tag) except -1:
        if self.edits is not None and tag in self.edits:
            return self.edits[tag] is not None
        return not 0 < natural(tag) <= MAX_TAG or find_slot(self.slots, 0, self.first, natural(tag)) >= 0

    @cython.final
    cdef bint edit(self, tag, text) except -1:
        """Note a change to the header, or return False if the twin must make it."""
        cdef int64_t number = natural(tag)
        if not (text is None or type(text) is str) or not 0 < number <= MAX_TAG or tag in UNEDITABLE_TAGS:
            return False
        cdef Rule* rule = self.plan.header.find(number)
        cdef Py_ssize_t at = find_slot(self.slots, 0, self.first, number)
        if at >= 0 and self.slots[at].kind != PLAIN:
            return False
        if rule != NULL and (rule.entry != NULL or rule.length_tag or rule.is_length):
            return False
        if self.edits is None:
            self.edits = {}
        elif self.edits.get(tag, tag) is None:
            return False  # A field that is set again after its removal moves to the end.
        self.edits[tag] = text
        return True

    @cython.final
    cdef int repeat_edits(self, content) except -1:
        header = _fieldmap.View(content, content.header, Part.HEADER)
        for tag, text in (self.edits or {}).items():
            header[tag] = text or ""  # A field may have been both added and removed.
            if text is None:
                del header[tag]
        if self.hop is not None:
            header[627] = [*header.group(627), self.hop]
        return 0

    @cython.final
    cdef inline int64_t tag_of(self, key) except? -2:
        if type(key) is str:
            key = self.plan.application_tags.get(key) or self.plan.transport_tags.get(key)
        return natural(key)

    @cython.final
    cdef inline bytes raw(self, Py_ssize_t at):
        return PyBytes_FromStringAndSize(PyBytes_AS_STRING(self.frame) + self.slots[at].start, self.slots[at].size)

    @cython.final
    cdef inline object text(self, Py_ssize_t at):
        text = self.ascii_text(at)
        return decode_text(self.raw(at), self.encoding) if text is None else text

    @cython.final
    cdef inline object ascii_text(self, Py_ssize_t at):
        """None if it needs decoding."""
        cdef const uint8_t* value = bytes_of(self.frame) + self.slots[at].start
        cdef uint32_t size = self.slots[at].size, i
        cdef uint8_t bits = 0
        for i in range(size):
            bits |= value[i]
        if bits > 127 or not self.ascii_is_text:
            return None
        if size == 1:
            return PyUnicode_FromOrdinal(value[0])
        text = PyUnicode_New(size, 127)
        memcpy(PyUnicode_1BYTE_DATA(text), value, size)
        return text

    @cython.final
    cdef inline View view(self, uint32_t first, uint32_t last):
        cdef View view = View.__new__(View)
        view.message, view.first, view.last = self, first, last
        return view

    @cython.final
    cdef tuple entries(self, Py_ssize_t counter):
        cdef uint32_t at = counter + 1
        cdef Py_ssize_t size = 0, i
        while at < self.slots[counter].after:
            at = self.slots[at].after
            size += 1
        cdef tuple entries = PyTuple_New(size)
        at = counter + 1
        for i in range(size):
            entry = self.view(at + 1, self.slots[at].after)
            Py_INCREF(entry)
            PyTuple_SET_ITEM(entries, i, entry)
            at = self.slots[at].after
        return entries

    @cython.final
    cdef dict thaw(self, uint32_t at, uint32_t last, dict thawed):
        cdef dict fields = {}
        cdef uint32_t entry
        thawed[at] = fields
        while at < last:
            value = self.raw(at)
            if self.slots[at].kind == COUNTER:
                value, entry = Group(value), at + 1
                while entry < self.slots[at].after:
                    value.append(self.thaw(entry + 1, self.slots[entry].after, thawed))
                    entry = self.slots[entry].after
            tag = self.slots[at].tag
            fields[_content.Repeat(tag, at) if tag in fields else tag] = value
            at = self.slots[at].after
        return fields

    @property
    def _content(self):
        cdef dict thawed = {}
        if self.content is not None:
            return self.content
        if self.slots != NULL:
            header, body = self.thaw(0, self.first, thawed), self.thaw(self.first, self.last, thawed)
            trailer = self.thaw(self.last, self.count, thawed)
            if self.strays_in_groups:
                lift_strays(body, self.plan.twin.body)
            raw_body = self.frame[self.body_start : self.body_end]
            made = _content.Content.received(self.plan.twin, self.encoding, self.frame, raw_body, header, body, trailer)
            if self.edits is not None or self.hop is not None:
                self.repeat_edits(made)
        elif self.given is not None:
            made = _content.Content.built(self.type_code, self.stated_version, {}, self.given)
            made.bodies = self.bodies
        else:
            raise AttributeError("This Message was never initialised")
        if self.mask_tags is not None:
            made.mask_tags = self.mask_tags
        if self.content is None:  # Another thread may have been quicker.
            self.content, self.thawed = made, thawed
        return self.content

    @property
    def _fields(self):
        return self._content.body

    @property
    def _part(self):
        return Part.BODY

    def _conceal(self, frozenset tags):
        if self.content is not None:
            BaseMessage._conceal(self, tags)
        else:
            self.mask_tags = tags if self.mask_tags is None else self.mask_tags | tags

    def _dictionaries(self):
        if self.indexed():
            return self.plan.twin.transport, self.plan.twin.application
        return self._content.dictionaries()

    @property
    def msg_type(self):
        """MsgType(35), such as "D"."""
        return self._content.msg_type if self.type_code is None else self.type_code

    @property
    def version(self):
        """Such as "FIX.4.3". A message built with none takes the session's when it is sent."""
        return self.stated_version if self.content is None else self.content.stated_version()

    @property
    def header(self):
        """The standard header."""
        return self.view(0, self.first) if self.indexed() else BaseMessage.header.fget(self)

    @property
    def trailer(self):
        """The standard trailer."""
        return self.view(self.last, self.count) if self.indexed() else BaseMessage.trailer.fget(self)

    @property
    def seq_num(self):
        """MsgSeqNum(34), or 0 if there is none."""
        cdef Py_ssize_t at
        if not self.indexed():
            return BaseMessage.seq_num.fget(self)
        at = find_slot(self.slots, 0, self.first, 34)  # The decoder has seen that it is there, and a number.
        return number(bytes_of(self.frame) + self.slots[at].start, self.slots[at].size)

    @property
    def poss_dup(self):
        """Whether PossDupFlag(43) is set: the message may have been delivered before."""
        return self.flagged(43) if self.indexed() else BaseMessage.poss_dup.fget(self)

    @cython.final
    cdef inline bint flagged(self, uint32_t tag) noexcept:
        cdef Py_ssize_t at = find_slot(self.slots, 0, self.first, tag)
        return at >= 0 and self.slots[at].size == 1 and bytes_of(self.frame)[self.slots[at].start] == c'Y'

    def __bytes__(self):
        return self.frame if self.as_received() else BaseMessage.__bytes__(self)


cdef inline bint is_plain_type(msg_type) noexcept:
    cdef Py_ssize_t i
    if type(msg_type) is not str or not PyUnicode_IS_COMPACT_ASCII(msg_type):
        return False
    for i in range(PyUnicode_GET_LENGTH(msg_type)):
        if not c' ' <= PyUnicode_1BYTE_DATA(msg_type)[i] <= c'~':
            return False
    return PyUnicode_GET_LENGTH(msg_type) > 0


cdef dict adopt(fields, int depth):
    """As the twin's `adopt`, for a plain dict with plain keys. None for anything else."""
    cdef Py_ssize_t at = 0
    cdef PyObject* key
    cdef PyObject* value
    cdef bint only_text = True
    if type(fields) is not dict or depth >= MAX_DEPTH:
        return None
    cdef dict copy = PyDict_Copy(fields)
    while PyDict_Next(copy, &at, &key, &value):
        if type(<object>key) is not int and not is_name(<object>key):
            return None
        only_text &= type(<object>value) is str
    if not only_text:
        for place, each in copy.items():
            if type(each) not in (str, int, Decimal, datetime, float, bytes, bool):
                copy[place] = adopt_other(place, each, depth)
    return copy


cdef object adopt_other(key, value, int depth):
    if type(value) is list:
        group = Group()
        for entry in <list>value:
            fields = adopt(entry, depth + 1)
            if fields is None:
                break
            group.append(fields)
        else:
            return group
    return _fieldmap.adopt_value(key, value, depth)


cdef inline bint is_name(key) noexcept:
    return type(key) is str and PyUnicode_IS_COMPACT_ASCII(key) and not is_digit(PyUnicode_1BYTE_DATA(key)[0])
