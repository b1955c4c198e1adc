# The twin of codec/conversion.py.

def convert(fields, conversions):
    cdef Message message = (<Indexed>fields).source() if isinstance(fields, Indexed) else None
    if message is None or type(conversions) is not dict or not message.as_received() or message.strays_in_groups:
        return _conversion.convert(fields, conversions)
    cdef dict values = {}
    cdef uint32_t at = (<Indexed>fields).first, last = (<Indexed>fields).last
    cdef Slot* slot
    while at < last:
        slot = &message.slots[at]
        conversion = (<dict>conversions).get(slot.tag, values)
        if conversion is values or slot.kind == STRAY:  # An unknown tag may come twice.
            return _conversion.convert(fields, conversions)
        if conversion is not None:
            name, make, is_group = <tuple?>conversion
            if (slot.kind == COUNTER) != <bint>is_group or (is_group and make is None):
                return None
            if is_group:
                values[name] = [make(entry) for entry in message.entries(at)]
            elif make is not None:
                values[name] = make(message.raw(at))
            else:
                text = message.ascii_text(at)
                values[name] = message.raw(at).decode(message.encoding) if text is None else text
        at = slot.after
    return values
