cdef Py_ssize_t SEAL_SIZE = _encoder.Draft("", b"", b"", b"").size
cdef frozenset REPLACED_TAGS = _encoder.ENGINE_TAGS | _encoder.COMP_IDS
cdef frozenset HOP_TAGS = _encoder.HOP_TAGS

cdef enum:
    LEFT_BEHIND_LIMIT = 512

cdef uint8_t IS_LEFT_BEHIND[LEFT_BEHIND_LIMIT]  # The received header fields that are never sent on.
assert max(REPLACED_TAGS | HOP_TAGS) < LEFT_BEHIND_LIMIT
IS_LEFT_BEHIND = [_tag in REPLACED_TAGS or _tag in HOP_TAGS for _tag in range(LEFT_BEHIND_LIMIT)]


@cython.final
@cython.no_gc
cdef class Draft:
    """A valid message, written but for its number, its time, its length and its checksum."""

    cdef readonly str msg_type
    cdef readonly bytes head, middle, tail

    def __init__(self, str msg_type not None, bytes head not None, bytes middle not None, bytes tail not None):
        self.msg_type, self.head, self.middle, self.tail = msg_type, head, middle, tail

    @property
    def size(self):
        """The most that the frame can take, apart from `extra` fields."""
        return len(self.head) + len(self.middle) + len(self.tail) + SEAL_SIZE


@cython.final
@cython.internal
cdef class Template:
    """What all messages of one type and version share on one session."""

    cdef Writer writer
    cdef dict header
    cdef bytes head, middle, tail

    cdef Draft draft(self, dict own_header, bytes source, Py_ssize_t start, Py_ssize_t stop):
        """The body is this part of `source`."""
        cdef Draft draft = Draft.__new__(Draft)
        cdef Output output
        draft.msg_type, draft.head, draft.middle = self.writer.plan.msg_type, self.head, self.middle
        if not own_header and not self.tail and stop - start == len(source):
            draft.tail = source
            return draft
        open_output(&output)
        try:
            if own_header:
                append(&output, bytes_of(self.head), len(draft.msg_type) + len(b"35=|"))
                header = self.header | own_header
                if not self.writer.write_fields(&output, self.writer.plan.header, header, False, True):
                    return None
                draft.head = piece(&output, 0, output.before_number)
                draft.middle = piece(&output, output.before_number, output.before_time)
            else:
                output.before_time = 0
                append(&output, bytes_of(self.tail), len(self.tail))
            append(&output, bytes_of(source) + start, stop - start)
            draft.tail = piece(&output, output.before_time, output.size)
            return draft
        finally:
            close_output(&output)

    cdef dict received_header(self, Message message):
        """As `own_header`, from the index and the edits."""
        cdef Table table = self.writer.plan.header
        cdef dict own = {}, edits = message.edits
        cdef list hops = None if message.hop is None else []
        cdef uint32_t at = 3, entry
        cdef Slot* slot
        while at < message.first:
            slot = &message.slots[at]
            if slot.tag < LEFT_BEHIND_LIMIT and IS_LEFT_BEHIND[slot.tag]:
                pass
            elif edits is not None and slot.tag in edits:
                pass
            elif slot.tag == 627 and slot.kind == COUNTER and hops is not None:
                entry = at + 1
                while entry < slot.after:
                    hops.append(message.thaw(entry + 1, message.slots[entry].after, {}))
                    entry = message.slots[entry].after
            elif slot.kind != PLAIN or slot.tag == 1129 or table.find(slot.tag) == NULL:
                return None
            elif slot.tag == 1128 and not names_version(message.raw(at), self.writer.plan.version):
                return None
            else:
                own[slot.tag] = message.raw(at)
            at = slot.after
        if edits is not None:
            for tag, text in edits.items():
                if text is not None and tag not in REPLACED_TAGS:
                    if table.find(tag) == NULL:
                        return None
                    own[tag] = text
        if hops is not None:
            if table.find(627) == NULL:
                return None
            hops.append(message.hop)
            own[627] = hops
        return own

    cdef dict own_header(self, content):
        """The header fields of the message's own that are sent on. None if any needs thought."""
        cdef Table table = self.writer.plan.header
        cdef dict own = {}
        cdef int position
        cdef frozenset renewed = None if content.plan is None else content.renewed
        for key, value in (<dict?>content.header).items():
            position = table.positions.get(key, -1)
            if position < 0:
                return None
            tag = <object>table.rules[position].tag
            if type(key) is not int and tag in content.header:
                return None
            if tag in REPLACED_TAGS or (renewed is not None and tag in HOP_TAGS and key not in renewed):
                continue
            if tag == 1129 or (tag == 1128 and not names_version(value, self.writer.plan.version)):
                return None
            own[tag] = value
        return own


cdef bint names_version(value, version) except -1:
    code = APPL_VER_IDS.get(version)
    return code is not None and (value == code.encode() if type(value) is bytes else value == code)


class _TwinEncoder(_encoder.Encoder):
    _draft_type = Draft

    def _body(self, writer, content, body):
        cdef Plan plan
        cdef bytes written = None
        if content.raw_body is None and writer.plan.name:
            plan = compiled_plan(writer.plan, content.msg_type)
            if plan is not None and type(body) is dict:
                quick = Writer(plan, writer, self._leniency, self.ascii_is_text)
                written = quick.body(body, content.plan is None)
        return writer.body(body) if written is None else written


@cython.final
cdef class Encoder:
    """Validates and writes by a session's dictionaries. The fields of `header` go on every message."""

    cdef object twin
    cdef dict templates
    cdef Template last_template
    cdef object last_type, last_version
    cdef bytes opening
    cdef int precision
    cdef int64_t second
    cdef uint8_t second_text[17]

    def __init__(self, catalog, default_version, header, leniency=STRICT, encoding="utf-8", precision=3, mask_tags=()):
        twin = _TwinEncoder(catalog, default_version, header, leniency, encoding, precision, mask_tags)
        twin.ascii_is_text = keeps_ascii(encoding)
        self.twin, self.templates, self.second, self.last_template = twin, {}, -1, None
        self.precision = min(twin._precision, 12)
        self.opening = b"8=%b\x019=" % twin._begin_string

    def draft(self, message, trusted=False):
        """Raises InvalidMessage. The engine's own messages are `trusted`: ordered but not judged."""
        draft = self.quick_draft(message) if isinstance(message, Message) else None
        return self.twin.draft(message, trusted) if draft is None else draft

    cdef Draft quick_draft(self, Message message):
        cdef Template template
        cdef dict own = None
        cdef bytes body
        if message.content is None and message.given is not None:
            if (template := self.template(message.type_code, message.stated_version)) is None:
                return None
            if message.bodies is None:
                message.bodies = {}
            body = template.writer.body_once(message.bodies, message.given, True)
            return None if body is None else template.draft(None, body, 0, len(body))
        if message.indexed() and message.count == message.last + 1:
            if (template := self.template(message.type_code, message.stated_version)) is None:
                return None
            if (own := template.received_header(message)) is not None:
                return template.draft(own, message.frame, message.body_start, message.body_end)
        content = message._content
        template = self.template(message.type_code, content.version)
        if template is None or len(content.trailer) > (10 in content.trailer):
            return None
        if (own := template.own_header(content)) is None:
            return None
        if (body := content.raw_body) is None:
            if content.bodies is None:
                content.bodies = {}
            body = template.writer.body_once(content.bodies, content.body, content.plan is None)
        return None if body is None else template.draft(own, body, 0, len(body))

    cdef inline Template template(self, str msg_type, version):
        cdef Template template = self.last_template
        if template is None or msg_type is not self.last_type or version is not self.last_version:
            template = self.find_template(msg_type, version)
            self.last_template, self.last_type, self.last_version = template, msg_type, version
        return template

    cdef Template find_template(self, str msg_type, version):
        key = msg_type if version is None else (msg_type, version)
        cdef Template template = self.templates.get(key)
        if template is not None:
            return template
        template = Template.__new__(Template)
        try:
            writer, template.header, pieces = self.twin._blank(msg_type, version)
        except InvalidMessage:
            return None
        template.head, template.middle, template.tail = pieces
        plan = compiled_plan(writer.plan, msg_type) if writer.plan.name else None
        if plan is None:
            return None
        quick = Writer(plan, writer, self.twin._leniency, self.twin.ascii_is_text)
        template.writer = (<Plan>plan).writers.setdefault(writer.style, quick)
        self.templates[key] = template
        return template

    def seal(self, draft, seq_num, now_ns, extra=b""):
        """The frame. `extra` is ready-made header fields."""
        cdef int64_t number = natural(seq_num), now = natural(now_ns)
        cdef uint8_t stamp[32]
        if type(draft) is not Draft or type(extra) is not bytes or number < 0 or now < 0 or self.opening is None:
            return self.twin.seal(draft, seq_num, now_ns, extra)
        cdef Py_ssize_t stamp_size = self.put_timestamp(stamp, now) - stamp
        cdef bytes opening = self.opening
        cdef bytes head = (<Draft>draft).head, middle = (<Draft>draft).middle, tail = (<Draft>draft).tail
        cdef Py_ssize_t length = len(head) + len(middle) + len(<bytes>extra) + len(tail)
        length += len(b"34=|52=|") + width_of(number) + stamp_size
        cdef bytes frame = PyBytes_FromStringAndSize(NULL, len(opening) + width_of(length) + length + len(b"|10=000|"))
        cdef uint8_t* start = <uint8_t*>PyBytes_AS_STRING(frame)
        cdef uint8_t* out = put_byte(put_number(put_bytes(start, opening), length), SOH)
        out = put_byte(put_number(put(put_bytes(out, head), b"34=", 3), number), SOH)
        out = put_byte(put(put(put_bytes(out, middle), b"52=", 3), stamp, stamp_size), SOH)
        out = put_bytes(put_bytes(out, extra), tail)
        put_byte(put_digits(put(out, b"10=", 3), checksum(start, out - start), 3), SOH)
        return frame

    cdef uint8_t* put_timestamp(self, uint8_t* out, int64_t now) except NULL:
        cdef int64_t second = now // 1_000_000_000
        cdef bytes text
        if second != self.second:
            text = self.twin.timestamp(now).encode().ljust(17)
            memcpy(self.second_text, bytes_of(text), 17)
            self.second = second
        return put_fraction(put(out, self.second_text, 17), now % 1_000_000_000, self.precision)

    def timestamp(self, now_ns):
        """The SendingTime that `seal` writes."""
        cdef uint8_t stamp[32]
        cdef int64_t now = natural(now_ns)
        if now < 0 or self.opening is None:
            return self.twin.timestamp(now_ns)
        return (<char*>stamp)[: self.put_timestamp(stamp, now) - stamp].decode("ascii")

    def replay(self, stored, now_ns):
        """A stored frame as a possible duplicate."""
        return self.twin.replay(stored, now_ns)
