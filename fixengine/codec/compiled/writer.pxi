# Checks and writes ordinary fields and groups. Each function returns False to give up.

cdef enum:
    INLINE_BYTES = 2048
    INLINE_ITEMS = 48


cdef struct Output:
    uint8_t* data
    Py_ssize_t size
    Py_ssize_t capacity
    Py_ssize_t before_number, before_time  # In a header: where MsgSeqNum and SendingTime belong.
    uint8_t inline_data[INLINE_BYTES]


cdef struct Item:
    int position
    uint32_t tag
    PyObject* value  # Owned, since the dict may change during a call into Python.


cdef inline void open_output(Output* output) noexcept:
    output.data, output.size, output.capacity = output.inline_data, 0, INLINE_BYTES


cdef inline void close_output(Output* output) noexcept:
    if output.data != output.inline_data:
        PyMem_Free(output.data)


cdef inline bytes piece(Output* output, Py_ssize_t start, Py_ssize_t stop):
    return PyBytes_FromStringAndSize(<const char*>output.data + start, stop - start)


cdef inline int append(Output* output, const uint8_t* data, Py_ssize_t size) except -1:
    put(reserve(output, size), data, size)
    output.size += size
    return 0


cdef uint8_t* reserve(Output* output, Py_ssize_t size) except NULL:
    cdef uint8_t* data
    if size > output.capacity - output.size:
        data = <uint8_t*>PyMem_Malloc(2 * (output.size + size))
        if data == NULL:
            raise MemoryError
        memcpy(data, output.data, output.size)
        close_output(output)
        output.data, output.capacity = data, 2 * (output.size + size)
    return output.data + output.size


cdef inline uint8_t* put(uint8_t* out, const void* data, Py_ssize_t size) noexcept:
    memcpy(out, data, size)
    return out + size


cdef inline uint8_t* put_bytes(uint8_t* out, bytes data) noexcept:
    return put(out, bytes_of(data), PyBytes_GET_SIZE(data))


cdef inline uint8_t* put_byte(uint8_t* out, uint8_t byte) noexcept:
    out[0] = byte
    return out + 1


cdef inline uint8_t* put_number(uint8_t* out, uint64_t value) noexcept:
    return put_digits(out, value, width_of(value))


@cython.final
@cython.internal
cdef class Writer:
    """Writes the fields of one message type, in one style."""

    cdef Plan plan
    cdef object twin
    cdef Tolerance tolerance
    cdef bint ascii_is_text
    cdef int precision, number_position, time_position

    def __cinit__(self, Plan plan not None, twin, leniency, bint ascii_is_text):
        self.plan, self.twin, self.ascii_is_text = plan, twin, ascii_is_text
        self.tolerance = tolerance_of(leniency)
        self.precision = min(twin.precision, 12)
        self.number_position = plan.header.positions.get(34, 0)
        self.time_position = max(self.number_position, <int>plan.header.positions.get(52, 0))

    cdef bytes body(self, dict fields, bint built):
        """None if the twin must do it. It alone knows where the unknown tags of a received body go."""
        cdef Output output
        if fields is None:
            return None
        open_output(&output)
        try:
            if not self.write_fields(&output, self.plan.body, fields, False, built):
                return None
            return piece(&output, 0, output.size)
        finally:
            close_output(&output)

    cdef bytes body_once(self, dict bodies, dict fields, bint built):
        """`bodies` is the message's memory of its writers' results."""
        written = bodies.get(self, self)
        if written is self:
            written = bodies[self] = self.body(fields, built)
        return written

    cdef bint write_fields(self, Output* output, Table table, dict fields, bint is_entry, bint built) except -1:
        cdef Item inline_items[INLINE_ITEMS]
        cdef Py_ssize_t size = len(fields), count = 0, i
        cdef int required = 0, position
        if size > MAX_MEMBERS:
            return False
        cdef Item* items = &inline_items[0] if size <= INLINE_ITEMS else <Item*>zeroed(sizeof(Item) * size)
        try:
            if not self.arrange(table, fields, items, size, &count, built):
                return False
            if is_entry and (count == 0 or items[0].position != 0 or table.size == 0 or table.rules[0].length_tag):
                return False
            for i in range(count):
                position = items[i].position
                if table is self.plan.header:
                    self.note_number_and_time(output, items[i - 1].position if i else -1, position)
                if position == table.size:
                    if not self.write_value(output, items[i].tag, NULL, <object>items[i].value):
                        return False
                    continue
                if i and position == items[i - 1].position:
                    return False
                required += table.rules[position].required
                if not self.write_member(output, table, &table.rules[position], <object>items[i].value, built):
                    return False
            if table is self.plan.header:
                self.note_number_and_time(output, items[count - 1].position if count else -1, table.size)
            # A template exists only if the session gives all that the header requires.
            return required == table.required or table is self.plan.header
        finally:
            for i in range(count):
                Py_XDECREF(items[i].value)
            if items != inline_items:
                PyMem_Free(items)

    cdef inline void note_number_and_time(self, Output* output, int previous, int following) noexcept:
        if previous < self.number_position <= following:
            output.before_number = output.size
        if previous < self.time_position <= following:
            output.before_time = output.size

    cdef bint arrange(
        self, Table table, dict fields, Item* items, Py_ssize_t size, Py_ssize_t* count, bint built
    ) except -1:
        """Sort the fields by position, unknown tags last."""
        cdef Py_ssize_t at = 0, i
        cdef PyObject* borrowed_key
        cdef PyObject* borrowed_value
        cdef int position
        cdef int64_t tag = 0
        while PyDict_Next(fields, &at, &borrowed_key, &borrowed_value):
            key, value = <object>borrowed_key, <object>borrowed_value
            if count[0] == size:
                return False
            found = table.positions.get(key)
            if found is None:
                position, tag = table.size, natural(key)
                if not (built and 0 < tag <= MAX_TAG and self.plan.tolerates(&self.tolerance, tag)):
                    return False
                if self.plan.header.find(tag) or self.plan.trailer.find(tag):
                    return False
            else:
                position = found
            i = count[0]
            while i and items[i - 1].position > position:
                items[i] = items[i - 1]
                i -= 1
            items[i] = Item(position, tag, <PyObject*>value)
            Py_XINCREF(items[i].value)
            count[0] += 1
        return True

    cdef inline bint write_member(self, Output* output, Table table, Rule* rule, value, bint built) except -1:
        cdef uint8_t digits[20]
        if rule.is_length:
            return False
        if rule.length_tag:
            return type(value) is bytes and self.write_data(output, table, rule, value)
        if rule.entry == NULL:
            return self.write_value(output, rule.tag, rule, value)
        if type(value) is not Group and type(value) is not list:
            return False
        cdef tuple entries = tuple(value)
        self.write_text(output, rule.tag, NULL, digits, put_number(digits, len(entries)) - digits)
        for entry in entries:
            if type(entry) is not dict or not self.write_fields(output, <Table>rule.entry, entry, True, built):
                return False
        return True

    cdef bint write_data(self, Output* output, Table table, Rule* rule, bytes data) except -1:
        """Length and data. Text is left to the twin, since MessageEncoding may govern it."""
        cdef Rule* length = table.find(rule.length_tag)
        cdef Py_ssize_t size = len(data)
        if size == 0 or length == NULL or not length.is_length or rule.entry != NULL:
            return False
        if not acceptable(rule, bytes_of(data), size, self.tolerance.unknown_enum_values):
            return False
        cdef uint8_t* out = put_byte(put_number(reserve(output, size + 44), rule.length_tag), c'=')
        out = put_byte(put_number(put_byte(put_number(out, size), SOH), rule.tag), c'=')
        output.size = put_byte(put_bytes(out, data), SOH) - output.data
        return True

    cdef bint write_value(self, Output* output, uint32_t tag, Rule* rule, value) except -1:
        cdef uint8_t scratch[40]
        cdef const uint8_t* text
        cdef Py_ssize_t size
        if type(value) is str and self.ascii_is_text and PyUnicode_IS_COMPACT_ASCII(value):
            return self.write_text(output, tag, rule, PyUnicode_1BYTE_DATA(value), PyUnicode_GET_LENGTH(value))
        if type(value) is int and natural(value) >= 0:
            return self.write_text(output, tag, rule, scratch, put_number(scratch, natural(value)) - scratch)
        if type(value) is Decimal or type(value) is float:
            shown = str(value)
            text, size = PyUnicode_1BYTE_DATA(shown), PyUnicode_GET_LENGTH(shown)
            if size < 64 and is_float(text, size):
                if type(value) is float and text[size - 1] == c'0' and text[size - 2] == c'.':
                    size -= 2
                return self.write_text(output, tag, rule, text, size)
        elif type(value) is datetime and rule != NULL and rule.syntax == TIMESTAMP and value.tzinfo is UTC:
            size = put_datetime(scratch, value, self.precision) - scratch
            return self.write_text(output, tag, rule, scratch, size)
        elif isinstance(value, list):
            return False
        if type(value) is not bytes:
            field = self.plan.twin.loose_field(tag) if rule == NULL else (<object>rule.twin).field
            try:
                value = self.twin.value(field, value)
            except InvalidMessage:
                return False  # An earlier field may have a fault too, and the twin reports the first.
        return type(value) is bytes and self.write_text(output, tag, rule, bytes_of(value), len(<bytes>value))

    cdef bint write_text(
        self, Output* output, uint32_t tag, Rule* rule, const uint8_t* text, Py_ssize_t size
    ) except -1:
        if size == 0 or memchr(text, SOH, size):
            return False
        if rule != NULL and not acceptable(rule, text, size, self.tolerance.unknown_enum_values):
            return False
        cdef uint8_t* out = put_byte(put_number(reserve(output, size + 12), tag), c'=')
        output.size = put_byte(put(out, text, size), SOH) - output.data
        return True


cdef uint8_t* put_datetime(uint8_t* out, datetime moment, int precision):
    out = put_byte(put_digits(out, moment.year * 10000 + moment.month * 100 + moment.day, 8), c'-')
    out = put_byte(put_digits(out, moment.hour, 2), c':')
    out = put_byte(put_digits(out, moment.minute, 2), c':')
    return put_fraction(put_digits(out, moment.second, 2), moment.microsecond * 1000, precision)
