# The twin's tables as C arrays. Each is made once and kept on the table that it mirrors.

cdef struct Rule:
    uint32_t tag
    uint32_t length_tag
    int position
    Syntax syntax
    bint required
    bint closed
    bint is_length
    uint64_t characters[4]  # The enumerated values that are one byte long.
    uint64_t numbers[2]  # Those that are two digits.
    PyObject* values
    PyObject* twin
    PyObject* entry  # A Table, or NULL.


cdef struct Tolerance:
    bint unknown_tags
    bint unknown_user_tags
    bint unknown_enum_values
    bint any_group_order
    bint any_group_delimiter


cdef Tolerance tolerance_of(object leniency) except *:
    leniency = leniency.effective()
    return Tolerance(
        leniency.unknown_tags,
        leniency.unknown_user_tags,
        leniency.unknown_enum_values,
        leniency.any_group_order,
        leniency.any_group_delimiter,
    )


class _Unsuited(Exception):
    """A layout is beyond the limits of the C tables, so its messages are left to the twin."""


@cython.final
@cython.internal
@cython.no_gc_clear
cdef class Table:
    cdef Rule* rules
    cdef uint16_t* buckets  # Open addressing by tag: a position plus one, or 0.
    cdef uint32_t mask
    cdef int size
    cdef int required
    cdef bint any_order
    cdef list owned  # Keeps alive all that the rules point to.
    cdef dict positions  # By tag and by name.

    def __cinit__(self, twin, plan, int depth):
        cdef list rules = list(twin.rules.values())
        cdef int size = len(rules)
        if len(rules) > MAX_MEMBERS or depth >= MAX_DEPTH:
            raise _Unsuited
        self.any_order = twin.any_order
        self.mask = 7
        while self.mask < 4 * <uint32_t>size:
            self.mask = self.mask * 2 + 1
        self.rules = <Rule*>zeroed(sizeof(Rule) * size)
        self.buckets = <uint16_t*>zeroed(sizeof(uint16_t) * (self.mask + 1))
        self.owned, self.positions = [rules], {}
        required = frozenset(twin.required)
        for rule in rules:
            self.add(rule, plan, rule.tag in required, rule.tag in twin.length_tags, depth)

    def __dealloc__(self):
        PyMem_Free(self.rules)
        PyMem_Free(self.buckets)

    cdef int add(self, twin, plan, bint required, bint is_length, int depth) except -1:
        cdef Rule* rule = &self.rules[self.size]
        cdef uint8_t byte
        cdef int64_t tag = natural(twin.tag)
        cdef int64_t length_tag = 0 if twin.length_tag is None else natural(twin.length_tag)
        if not (0 < tag <= MAX_TAG and 0 <= length_tag <= MAX_TAG) or self.find(tag):
            raise _Unsuited
        field, values = twin.field, frozenset(twin.values)
        entry = None if twin.entry is None else Table(twin.entry, plan, depth + 1)
        self.owned += (values, entry)
        rule.tag, rule.length_tag, rule.position = tag, length_tag, self.size
        rule.required, rule.closed, rule.is_length = required, twin.closed, is_length
        rule.twin, rule.values = <PyObject*>twin, <PyObject*>values
        rule.entry = NULL if entry is None else <PyObject*>entry
        rule.syntax = ANY if twin.syntax is None else SYNTAXES.get(field.type, OTHER)
        for value in values:
            if len(value) == 1:
                byte = value[0]
                rule.characters[byte >> 6] |= (<uint64_t>1) << (byte & 63)
            elif len(value) == 2 and value.isdigit():
                byte = int(value)
                rule.numbers[byte >> 6 & 1] |= (<uint64_t>1) << (byte & 63)
        cdef uint32_t bucket = rule.tag & self.mask
        while self.buckets[bucket]:
            bucket = (bucket + 1) & self.mask
        self.buckets[bucket] = self.size + 1
        self.positions[tag] = self.size
        if plan.tag_named(field.name) == tag:
            self.positions[field.name] = self.size
        self.required += required
        self.size += 1
        return 0

    cdef inline Rule* find(self, uint32_t tag) noexcept:
        cdef uint32_t bucket = tag & self.mask
        while self.buckets[bucket]:
            if self.rules[self.buckets[bucket] - 1].tag == tag:
                return &self.rules[self.buckets[bucket] - 1]
            bucket = (bucket + 1) & self.mask
        return NULL


@cython.final
@cython.internal
@cython.no_gc_clear
cdef class Plan:
    cdef object twin
    cdef Table header, body, trailer
    cdef str msg_type
    cdef object version
    cdef bint admin
    cdef dict application_tags, transport_tags
    cdef frozenset data_tags
    cdef dict writers  # By style. Sessions that share one also share the bodies that it has written.

    def __cinit__(self, twin, str msg_type):
        self.twin, self.msg_type, self.version = twin, msg_type, twin.application.version
        self.admin, self.writers = msg_type in ADMIN_TYPES, {}
        self.header, self.trailer = envelope_table(twin.header, twin), envelope_table(twin.trailer, twin)
        self.body = Table(twin.body, twin, 0)
        self.application_tags, self.transport_tags = twin.application.tags, twin.transport.tags

    cdef bint tolerates(self, Tolerance* tolerance, uint32_t tag) except -1:
        """Whether a tag outside the layout may be taken as plain text."""
        if not (tolerance.unknown_user_tags if tag >= FIRST_USER_TAG else tolerance.unknown_tags):
            return False
        if self.data_tags is None:
            fields = [*self.twin.application.fields.values(), *self.twin.transport.fields.values()]
            self.data_tags = frozenset([field.tag for field in fields if field.length_tag] + [*STANDARD_LENGTH_TAGS])
        return tag not in self.data_tags


cdef Table envelope_table(twin, plan):
    if twin.compiled is None:
        twin.compiled = Table(twin, plan, 0)
    return twin.compiled


cdef Plan compiled_plan(twin, str msg_type):
    """None if the twin must do the work."""
    if twin.compiled is None:
        try:
            twin.compiled = Plan(twin, msg_type)
        except _Unsuited:
            twin.compiled = False
    return twin.compiled or None


cdef void* zeroed(size_t size) except NULL:
    cdef void* memory = PyMem_Malloc(size)
    if memory == NULL:
        raise MemoryError
    return memset(memory, 0, size)


cdef inline bint acceptable(Rule* rule, const uint8_t* text, Py_ssize_t size, bint any_enum_value) except -1:
    """`size` is at least 1."""
    if size == 1 and rule.characters[text[0] >> 6] >> (text[0] & 63) & 1:
        return True
    if (any_enum_value or not rule.closed) and well_formed(rule.syntax, text, size):
        return True
    cdef int64_t code = number(text, 2) if size == 2 else -1
    if code >= 0 and rule.numbers[code >> 6] >> (code & 63) & 1:
        return True
    return judged_acceptable(rule, PyBytes_FromStringAndSize(<const char*>text, size), any_enum_value)


cdef bint judged_acceptable(Rule* rule, bytes value, bint any_enum_value) except -1:
    if value in <frozenset>rule.values:
        return True
    return (<object>rule.twin).judge(value, any_enum_value=any_enum_value) is None
