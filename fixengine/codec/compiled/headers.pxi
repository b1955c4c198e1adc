# The twin of codec/headers.py.

def header_values(message, tags):
    if type(message) is not Message or type(tags) is not tuple or not (<Message>message).indexed():
        return _headers.header_values(message, tags)
    cdef View header = (<Message>message).view(0, (<Message>message).first)
    cdef tuple values = PyTuple_New(len(<tuple>tags))
    cdef Py_ssize_t i
    for i in range(len(<tuple>tags)):
        value = header.value((<tuple>tags)[i], None)
        Py_INCREF(value)
        PyTuple_SET_ITEM(values, i, value)
    return values


def amended(message, changes, hop=None):
    cdef Message changed = quickly_amended(message, changes, hop) if type(message) is Message else None
    return _headers.amended(message, changes, hop) if changed is None else changed


cdef Message quickly_amended(Message message, changes, hop):
    if not message.takes_edits() or type(changes) is not dict or not (hop is None or is_plain_hop(hop)):
        return None
    cdef Message changed = message.duplicate()
    for tag, value in (<dict>changes).items():
        if type(tag) is not int:
            return None
        if (value is not None or changed.has_in_header(tag)) and not changed.edit(tag, value):
            return None
    if hop is not None:
        changed.hop = PyDict_Copy(hop)
    return changed


cdef bint is_plain_hop(hop) except -1:
    if type(hop) is not dict:
        return False
    for tag, value in (<dict>hop).items():
        if type(tag) is not int or type(value) not in (str, int):
            return False
    return True


def body_tags(message):
    if type(message) is not Message or not (<Message>message).indexed():
        return _headers.body_tags(message)
    cdef Slot* slots = (<Message>message).slots
    cdef uint32_t at
    return {slots[at].tag for at in range((<Message>message).first, (<Message>message).last) if slots[at].tag}
