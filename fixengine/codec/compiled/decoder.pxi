cdef enum:
    MAX_CACHED = 512
    SECRET_LIMIT = 2048

cdef Py_ssize_t MESSAGE_OVERHEAD = _decoder.MESSAGE_OVERHEAD, FIELD_OVERHEAD = _decoder.FIELD_OVERHEAD
cdef Py_ssize_t LONG_FRAME = _decoder.LONG_FRAME
cdef uint8_t IS_SECRET[SECRET_LIMIT]
assert max(SECRET_TAGS) < SECRET_LIMIT
IS_SECRET = [_tag in SECRET_TAGS for _tag in range(SECRET_LIMIT)]


@cython.final
cdef class Received:
    """A decoded message. If it has a fault, as much of it as could be read."""

    cdef readonly object message, msg_type, seq_num, sent_at, fault, mismatch
    cdef readonly bytes frame
    cdef readonly bint admin, poss_dup, routine
    cdef readonly Py_ssize_t weight
    cdef public int64_t arrived, position
    cdef public int marks

    def __init__(self, *arguments):
        twin = _decoder.Received(*arguments)
        self.message, self.msg_type, self.seq_num = twin.message, twin.msg_type, twin.seq_num
        self.sent_at, self.fault, self.mismatch, self.frame = twin.sent_at, twin.fault, twin.mismatch, twin.frame
        self.admin, self.poss_dup, self.weight, self.routine = twin.admin, twin.poss_dup, twin.weight, twin.routine


def place(messages, int64_t position, skipped):
    cdef list frames = []
    cdef Py_ssize_t weight = 0
    cdef Received received
    for each in messages:
        received = <Received?>each
        weight += received.weight
        if received.msg_type not in skipped:
            received.position = position + len(frames)
            frames.append(received.frame)
    return weight, frames


class _TwinDecoder(_decoder.Decoder):
    _message_type = Message
    _received_type = Received


@cython.final
cdef class Decoder:
    """Parses and validates by a session's dictionaries. `expect` gives header values to compare with."""

    cdef object twin, encoding, own_default_version, own_type_versions  # Copied from the twin, for speed.
    cdef frozenset mask_tags  # None if there are none.
    cdef Table header
    cdef Tolerance tolerance
    cdef bint ascii_is_text
    cdef bytes expected  # For each value: an Expectation, and then the value.
    cdef dict plans
    cdef Plan last_plan
    cdef uint64_t last_key

    def __init__(self, catalog, default_version, leniency=STRICT, encoding="utf-8", expect=None, mask_tags=()):
        if self.twin is not None:
            raise TypeError("A Decoder is initialised only once")
        self.twin = _TwinDecoder(catalog, default_version, leniency, encoding, expect or {}, mask_tags)
        self.mask_tags = self.twin._mask_tags or None
        self.encoding, self.ascii_is_text = encoding, keeps_ascii(encoding)
        self.tolerance = tolerance_of(leniency)
        self.expected = b"".join([expectation(tag, value) for tag, value in self.twin._expect.items()])
        self.plans = {}
        self.own_default_version, self.own_type_versions = default_version, self.twin.type_versions
        bare = _tables.bare_plan(catalog.transport)
        try:
            self.header = envelope_table(bare.header, bare)
        except _Unsuited:
            pass

    @property
    def default_version(self):
        return self.own_default_version

    @default_version.setter
    def default_version(self, version):
        self.twin.default_version = self.own_default_version = version
        self.plans, self.last_key = {}, 0

    @property
    def type_versions(self):
        """Defaults for single message types. To change them, assign a new dict."""
        return self.own_type_versions

    @type_versions.setter
    def type_versions(self, versions):
        self.twin.type_versions = self.own_type_versions = versions
        self.plans, self.last_key = {}, 0

    def decode(self, frame):
        """Never raises for what the frame holds."""
        return self.decoded(frame)

    def decode_run(self, unread, seq_num, times):
        cdef double earliest, latest
        cdef list run = []
        earliest, latest = times
        while len(unread):
            item = unread.popleft()
            if isinstance(item, bytes):
                item = self.decoded(item)
            if not (
                type(item) is Received
                and (<Received>item).routine
                and (<Received>item).seq_num == (seq_num + len(run) if run else seq_num)
                and earliest <= <double>(<Received>item).sent_at <= latest
            ):
                unread.appendleft(item)
                break
            run.append(item)
        return run

    cdef object decoded(self, frame):
        cdef Scan scan
        if self.header is not None and type(frame) is bytes and 20 <= PyBytes_GET_SIZE(frame) < MAX_FRAME_SIZE:
            scan.data, scan.end = bytes_of(frame), PyBytes_GET_SIZE(frame) - 7
            scan.slots, scan.count, scan.capacity = scan.inline_slots, 0, INLINE_SLOTS
            scan.tolerance, scan.plan, scan.strays_in_groups = &self.tolerance, NULL, False
            try:
                received = self.read(&scan, frame)
            finally:
                release(&scan)
            if received is not None:
                return received
        return self.twin.decode(frame)

    cdef Received read(self, Scan* scan, bytes frame):
        cdef Level header
        cdef const uint8_t* closing = scan.data + scan.end - 1
        if memcmp(closing, b"\x0110=", 4) or not all_digits(closing + 4, 3) or closing[7] != SOH:
            return None
        open_level(&header, self.header, NULL)
        if not (read_tag(scan, 0) and read_run(scan, &header)) or scan.count < 3:
            return None
        if not (is_plain(scan, 0, 8) and is_plain(scan, 1, 9) and is_plain(scan, 2, 35)):
            return None
        cdef Plan plan = self.choose(scan)
        if plan is None:
            return None
        scan.plan = <PyObject*>plan
        cdef Message message = Message.__new__(Message)
        if not read_rest(scan, plan, &header, message):
            return None
        message.type_code, message.stated_version, message.plan = plan.msg_type, plan.version, plan
        message.frame, message.encoding, message.ascii_is_text = frame, self.encoding, self.ascii_is_text
        message.count, message.strays_in_groups, message.mask_tags = scan.count, scan.strays_in_groups, self.mask_tags
        message.slots = take_slots(scan)
        return self.receive(message)

    cdef Plan choose(self, Scan* scan):
        cdef Py_ssize_t version = find_slot(scan.slots, 3, scan.count, 1128)
        cdef Py_ssize_t dialect = find_slot(scan.slots, 3, scan.count, 1129)
        cdef Slot* msg_type = &scan.slots[2]
        cdef uint64_t key = 0
        cdef uint32_t i
        if (version >= 0 and not is_plain(scan, version, 1128)) or (dialect >= 0 and not is_plain(scan, dialect, 1129)):
            return None
        if dialect == ABSENT and msg_type.size <= 4 and (version == ABSENT or scan.slots[version].size == 1):
            key = 1 if version == ABSENT else 256 + scan.data[scan.slots[version].start]
            key = key << 3 | msg_type.size
            for i in range(4):
                key = key << 8 | (scan.data[msg_type.start + i] if i < msg_type.size else 0)
            if key == self.last_key:
                return self.last_plan
        choice = (slot_bytes(scan, 2), slot_bytes(scan, version), slot_bytes(scan, dialect))
        cdef Plan plan = self.plans.get(choice)
        if plan is None:
            twin, fault = self.twin._choose(dict(zip((35, 1128, 1129), choice)))
            plan = None if fault else compiled_plan(twin, choice[0].decode("latin-1"))
            if plan is None:
                return None
            if len(self.plans) < MAX_CACHED and len(choice[1]) + len(choice[2]) < 64:
                self.plans[choice] = plan
        self.last_key, self.last_plan = key, plan
        return plan

    cdef Received receive(self, Message message):
        cdef const uint8_t* data = bytes_of(message.frame)
        cdef Slot* slots = message.slots
        cdef Slot* number_slot = NULL
        cdef Slot* time_slot = NULL
        cdef Py_ssize_t at = 3
        while at < message.first:
            if slots[at].tag in (34, 43, 52):
                if slots[at].kind != PLAIN:
                    return None
                if slots[at].tag == 34:
                    number_slot = &slots[at]
                elif slots[at].tag == 52:
                    time_slot = &slots[at]
            at = slots[at].after
        if number_slot == NULL or time_slot == NULL or not is_timestamp(data + time_slot.start, time_slot.size):
            return None
        cdef int64_t seq_num = number(data + number_slot.start, number_slot.size)
        if seq_num < 0 or not meets(message, self.expected):
            return None
        cdef Received received = Received.__new__(Received)
        PyObject_GC_UnTrack(<PyObject*>received)  # Only a fault's traceback could lead back to it.
        received.message, received.msg_type, received.seq_num = message, message.type_code, seq_num
        received.sent_at = epoch_seconds(data + time_slot.start, time_slot.size)
        received.admin, received.poss_dup = message.plan.admin, message.flagged(43)
        received.mismatch, received.frame, received.weight = 0, message.frame, weight_of(message.frame)
        received.routine = not (received.admin or received.poss_dup or holds_secret(message))
        return received


cdef struct Expectation:
    int64_t tag
    Py_ssize_t size


cdef bytes expectation(tag, bytes value):
    """In one piece, since on a busy gateway each further object is a miss in the processor's cache."""
    cdef Expectation head = Expectation(natural(tag), len(value))
    return PyBytes_FromStringAndSize(<const char*>&head, sizeof(Expectation)) + value


cdef bint meets(Message message, bytes expected) noexcept:
    cdef const uint8_t* value = bytes_of(expected)
    cdef const uint8_t* end = value + PyBytes_GET_SIZE(expected)
    cdef Expectation head
    cdef Py_ssize_t at
    while value < end:
        memcpy(&head, value, sizeof(Expectation))
        value += sizeof(Expectation)
        at = find_slot(message.slots, 0, message.first, head.tag) if 0 < head.tag <= MAX_TAG else ABSENT
        if at >= 0 and (
            message.slots[at].kind == COUNTER
            or message.slots[at].size != head.size
            or memcmp(bytes_of(message.frame) + message.slots[at].start, value, head.size)
        ):
            return False
        value += head.size
    return True


cdef Py_ssize_t weight_of(bytes frame) noexcept:
    cdef const uint8_t* data = bytes_of(frame)
    cdef Py_ssize_t size = PyBytes_GET_SIZE(frame), at
    cdef uint32_t fields = 0
    if size > LONG_FRAME:
        for at in range(size):
            fields += data[at] == SOH
    return MESSAGE_OVERHEAD + size + FIELD_OVERHEAD * <Py_ssize_t>fields


cdef bint holds_secret(Message message) except -1:
    """The twin judges, but only a message with such a tag, or with data that could wrap one."""
    cdef uint32_t at, tag
    for at in range(message.count):
        tag = message.slots[at].tag
        if message.slots[at].kind == DATA or (tag < SECRET_LIMIT and IS_SECRET[tag]):
            return has_secret(message.frame)
    return False


cdef inline bint is_plain(Scan* scan, Py_ssize_t at, uint32_t tag) noexcept:
    return scan.slots[at].tag == tag and scan.slots[at].kind == PLAIN


cdef inline bytes slot_bytes(Scan* scan, Py_ssize_t at):
    if at == ABSENT:
        return b""
    return PyBytes_FromStringAndSize(<const char*>scan.data + scan.slots[at].start, scan.slots[at].size)
