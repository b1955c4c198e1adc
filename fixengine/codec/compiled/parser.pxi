# One pass that checks and indexes a frame. Each function returns False to give up.
#
# The frame is known to end with "|10=ddd|", and `end` is just past the first of those SOHs. So a scan for
# a SOH, or for the end of a run of digits, that starts before `end` also stops before it.

cdef enum:
    INLINE_SLOTS = 192


cdef struct Scan:
    const uint8_t* data
    uint32_t end
    # The current field. Its tag is 0 at the end.
    uint32_t tag
    uint32_t field_start
    uint32_t value_start
    Slot* slots
    uint32_t count
    uint32_t capacity
    Tolerance* tolerance
    PyObject* plan
    bint strays_in_groups
    Slot inline_slots[INLINE_SLOTS]


cdef struct Level:
    # The header, the body, the trailer or one entry, while it is being read.
    PyObject* table
    Level* outer  # The next layout that may claim a tag.
    int required
    int64_t latest  # The slot of its last plain field.
    uint64_t seen[(MAX_MEMBERS >> 6) + 1]


cdef inline void open_level(Level* level, Table table, Level* outer) noexcept:
    cdef int word
    level.table, level.outer, level.required, level.latest = <PyObject*>table, outer, 0, -2
    level.seen[0] = 0
    for word in range(1, table.size // 64 + 1):
        level.seen[word] = 0


cdef inline bint has_seen(Level* level, Rule* rule) noexcept:
    return level.seen[rule.position >> 6] >> (rule.position & 63) & 1


cdef inline bint is_whole(Level* level) noexcept:
    return level.required == (<Table>level.table).required


cdef inline bint is_claimed(Level* level, uint32_t tag) noexcept:
    while level != NULL:
        if (<Table>level.table).find(tag):
            return True
        level = level.outer
    return False


cdef inline bint read_tag(Scan* scan, uint32_t at) noexcept:
    cdef uint32_t tag = 0, start = at
    scan.field_start = at
    if at == scan.end:
        scan.tag = 0
        return True
    while is_digit(scan.data[at]):
        tag = tag * 10 + (scan.data[at] - c'0')
        at += 1
    scan.tag, scan.value_start = tag, at + 1
    return scan.data[at] == c'=' and 0 < at - start <= 9 and scan.data[start] != c'0'


cdef inline uint32_t text_size(Scan* scan) noexcept:
    cdef uint32_t at = scan.value_start
    while scan.data[at] != SOH:
        at += 1
    return at - scan.value_start


cdef inline int add_slot(Scan* scan, uint32_t tag, uint32_t size, Kind kind) except -1:
    if scan.count == scan.capacity:
        grow(scan)
    scan.slots[scan.count] = Slot(tag, scan.value_start, size, scan.count + 1, kind)
    scan.count += 1
    return 0


cdef int grow(Scan* scan) except -1:
    # Enough for the whole frame if the rest is as dense as what has been read.
    cdef uint32_t capacity = scan.count + max(<uint64_t>scan.count >> 1, <uint64_t>scan.count * scan.end // scan.value_start)
    cdef Slot* slots = copy_slots(scan.slots, scan.count, capacity)
    release(scan)
    scan.slots, scan.capacity = slots, capacity
    return 0


cdef Slot* take_slots(Scan* scan) except NULL:
    if scan.slots == scan.inline_slots or scan.capacity > 2 * <uint64_t>scan.count:
        return copy_slots(scan.slots, scan.count, scan.count)
    cdef Slot* slots = scan.slots
    scan.slots = scan.inline_slots
    return slots


cdef inline void release(Scan* scan) noexcept:
    if scan.slots != scan.inline_slots:
        PyMem_Free(scan.slots)


cdef inline bint read_field(Scan* scan, Rule* rule, Level* level, bint in_body) except -1:
    if has_seen(level, rule):
        return False
    level.seen[rule.position >> 6] |= (<uint64_t>1) << (rule.position & 63)
    level.required += rule.required
    cdef uint32_t start = scan.value_start
    cdef uint32_t size = data_size(scan, rule, level) if rule.length_tag else text_size(scan)
    if size == 0:
        return False
    if rule.entry != NULL:
        add_slot(scan, rule.tag, size, COUNTER)
        return read_tag(scan, start + size + 1) and read_group(
            scan, <Table>rule.entry, number(scan.data + start, size), level if in_body else NULL
        )
    if not acceptable(rule, scan.data + start, size, scan.tolerance.unknown_enum_values):
        return False
    level.latest = -2 if rule.length_tag else <int64_t>scan.count
    add_slot(scan, rule.tag, size, DATA if rule.length_tag else PLAIN)
    return read_tag(scan, start + size + 1)


cdef uint32_t data_size(Scan* scan, Rule* rule, Level* level) noexcept:
    """0 unless the field just before gives a length that ends at a SOH."""
    if level.latest != <int64_t>scan.count - 1 or scan.slots[level.latest].tag != rule.length_tag:
        return 0
    cdef int64_t size = number(scan.data + scan.slots[level.latest].start, scan.slots[level.latest].size)
    if not 0 < size < <int64_t>scan.end - scan.value_start or scan.data[scan.value_start + size] != SOH:
        return 0
    return size


cdef bint read_stray(Scan* scan) except -1:
    cdef uint32_t size = text_size(scan)
    if size == 0 or not (<Plan>scan.plan).tolerates(scan.tolerance, scan.tag):
        return False
    add_slot(scan, scan.tag, size, STRAY)
    return read_tag(scan, scan.value_start + size + 1)


cdef bint read_group(Scan* scan, Table table, int64_t count, Level* outer) except -1:
    """`outer` is NULL in the header and the trailer. Table's limit on depth bounds the recursion."""
    cdef Level entry
    cdef Rule* rule
    cdef uint32_t counter = scan.count - 1, opening = 0, delimiter = table.rules[0].tag if table.size else 0
    cdef int64_t entries = 0
    cdef int position = -1
    cdef bint fits
    while scan.tag:
        rule = table.find(scan.tag)
        if rule == NULL:
            if outer == NULL or entries == 0 or is_claimed(outer, scan.tag):
                break
            scan.strays_in_groups = True
            if not read_stray(scan):
                return False
            continue
        fits = entries > 0 and not has_seen(&entry, rule)
        fits = fits and (rule.position > position or table.any_order or scan.tolerance.any_group_order)
        if not fits and entries >= count and is_claimed(outer, scan.tag):
            break
        if entries == 0 and scan.tolerance.any_group_delimiter:
            delimiter = scan.tag
        if scan.tag == delimiter:
            if entries:
                if not is_whole(&entry):
                    return False
                scan.slots[opening].after = scan.count
            opening, position = scan.count, -1
            add_slot(scan, 0, 0, ENTRY)
            open_level(&entry, table, outer)
            entries += 1
        elif fits:
            position = rule.position
        else:
            return False
        if not read_field(scan, rule, &entry, outer != NULL):
            return False
    if entries:
        scan.slots[opening].after = scan.count
    scan.slots[counter].after = scan.count
    return entries == count and (entries == 0 or is_whole(&entry))


cdef bint read_run(Scan* scan, Level* level) except -1:
    """Header fields, for as long as they last."""
    cdef Rule* rule
    while scan.tag:
        rule = (<Table>level.table).find(scan.tag)
        if rule == NULL:
            break
        if not read_field(scan, rule, level, False):
            return False
    return True


cdef bint read_rest(Scan* scan, Plan plan, Level* header, Message message) except -1:
    """Body and trailer. Notes in the message where they lie."""
    cdef Level body, trailer
    cdef Rule* rule
    cdef bint only_strays = True
    open_level(&trailer, plan.trailer, header)
    open_level(&body, plan.body, &trailer)
    message.first, message.body_start = scan.count, scan.field_start
    while scan.tag:
        rule = plan.body.find(scan.tag)
        if rule != NULL:
            only_strays = False
            if not read_field(scan, rule, &body, True):
                return False
        elif plan.header.find(scan.tag):
            # Unknown tags with header fields after them are a venue's own header fields.
            if not only_strays or scan.tag in (1128, 1129):
                return False
            if not read_field(scan, plan.header.find(scan.tag), header, False):
                return False
            message.first, message.body_start = scan.count, scan.field_start
        elif plan.trailer.find(scan.tag):
            break
        elif not read_stray(scan):
            return False
    message.last, message.body_end = scan.count, scan.field_start
    while scan.tag:
        rule = plan.trailer.find(scan.tag)
        if rule == NULL or scan.tag == 10 or plan.body.find(scan.tag) or plan.header.find(scan.tag):
            return False
        if not read_field(scan, rule, &trailer, False):
            return False
    rule = plan.trailer.find(10)
    trailer.required += rule != NULL and rule.required
    scan.value_start = scan.end + 3
    add_slot(scan, 10, 3, PLAIN)
    return is_whole(header) and is_whole(&body) and is_whole(&trailer)
