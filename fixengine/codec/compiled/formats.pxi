# The syntax of the common types. A value that fails here is not yet a fault: the twin has the last word.

cdef enum Syntax:
    OTHER, ANY, INT, UNSIGNED, FLOAT, CHAR, BOOLEAN, TIMESTAMP, DATE, TIME, MONTH

cdef dict SYNTAXES = {
    "int": INT,
    **dict.fromkeys(("Length", "SeqNum", "NumInGroup", "TagNum"), UNSIGNED),
    **dict.fromkeys(("float", "Qty", "Price", "PriceOffset", "Amt", "Percentage"), FLOAT),
    "char": CHAR,
    "Boolean": BOOLEAN,
    "UTCTimestamp": TIMESTAMP,
    **dict.fromkeys(("UTCDateOnly", "LocalMktDate"), DATE),
    **dict.fromkeys(("UTCTimeOnly", "LocalMktTime"), TIME),
    "MonthYear": MONTH,
}


cdef inline const uint8_t* bytes_of(bytes value) noexcept:
    return <const uint8_t*>PyBytes_AS_STRING(value)


cdef inline bint is_digit(uint8_t byte) noexcept:
    return <uint8_t>(byte - c'0') < 10


cdef inline bint all_digits(const uint8_t* text, Py_ssize_t size) noexcept:
    cdef Py_ssize_t i
    for i in range(size):
        if not is_digit(text[i]):
            return False
    return size > 0


cdef inline int64_t number(const uint8_t* text, Py_ssize_t size) noexcept:
    """-1 unless it is 1 to 18 digits."""
    cdef int64_t value = 0
    cdef Py_ssize_t i
    if not 0 < size <= 18:
        return -1
    for i in range(size):
        if not is_digit(text[i]):
            return -1
        value = value * 10 + (text[i] - c'0')
    return value


cdef inline bint is_float(const uint8_t* text, Py_ssize_t size) noexcept:
    cdef Py_ssize_t i, first = size > 0 and text[0] == c'-', points = 0
    for i in range(first, size):
        if text[i] == c'.':
            points += 1
        elif not is_digit(text[i]):
            return False
    return points <= 1 and size > first + points


cdef inline bint short_decimal(const uint8_t* text, Py_ssize_t size, double* value) noexcept:
    """Up to 15 digits and their power of ten are exact as doubles, so one division rounds as float() does."""
    cdef Py_ssize_t i, negative = size > 0 and text[0] == c'-'
    cdef int64_t digits = 0, scale = 0
    if size - negative > 15 or not is_float(text, size):
        return False
    for i in range(negative, size):
        if text[i] == c'.':
            scale = 1
        else:
            digits, scale = digits * 10 + (text[i] - c'0'), scale * 10
    value[0] = <double>digits / <double>scale if scale else <double>digits
    if negative:
        value[0] = -value[0]
    return True


cdef inline bint is_month(const uint8_t* text) noexcept:
    return number(text, 4) > 0 and 1 <= number(text + 4, 2) <= 12


cdef bint is_date(const uint8_t* text) noexcept:
    if not is_month(text):
        return False
    cdef int64_t year = number(text, 4), month = number(text + 4, 2), days = 31
    if month == 2:
        days = 28 + (year % 4 == 0 and (year % 100 != 0 or year % 400 == 0))
    elif month in (4, 6, 9, 11):
        days = 30
    return 1 <= number(text + 6, 2) <= days


cdef bint is_time(const uint8_t* text, Py_ssize_t size) noexcept:
    if size != 8 and not ((9 < size <= 18 or size == 21) and text[8] == c'.' and all_digits(text + 9, size - 9)):
        return False
    return (
        text[2] == c':' and text[5] == c':'
        and 0 <= number(text, 2) < 24 and 0 <= number(text + 3, 2) < 60 and 0 <= number(text + 6, 2) <= 60
    )


cdef inline bint is_timestamp(const uint8_t* text, Py_ssize_t size) noexcept:
    return size >= 17 and text[8] == c'-' and is_date(text) and is_time(text + 9, size - 9)


cdef inline bint well_formed(Syntax syntax, const uint8_t* text, Py_ssize_t size) noexcept:
    """`size` is at least 1."""
    if syntax == ANY:
        return True
    elif syntax == FLOAT:
        return is_float(text, size)
    elif syntax == INT:
        return all_digits(text + 1, size - 1) if text[0] == c'-' else all_digits(text, size)
    elif syntax == UNSIGNED:
        return all_digits(text, size)
    elif syntax == CHAR:
        return size == 1
    elif syntax == BOOLEAN:
        return size == 1 and text[0] in b"YN"
    elif syntax == TIMESTAMP:
        return is_timestamp(text, size)
    elif syntax == DATE:
        return size == 8 and is_date(text)
    elif syntax == TIME:
        return is_time(text, size)
    elif syntax == MONTH:
        return (size == 6 and is_month(text)) or (size == 8 and is_date(text))
    return False


cdef double epoch_seconds(const uint8_t* text, Py_ssize_t size) noexcept:
    """Of a well-formed timestamp."""
    cdef int64_t year = number(text, 4), month = number(text + 4, 2), nanoseconds = 0
    cdef Py_ssize_t i
    if month < 3:  # With years that start in March, the leap day comes last.
        year -= 1
        month += 12
    cdef int64_t days = year * 365 + year // 4 - year // 100 + year // 400
    days += (153 * (month - 3) + 2) // 5 + number(text + 6, 2) - 719469
    for i in range(18, 27):
        nanoseconds = nanoseconds * 10 + (text[i] - c'0' if i < size else 0)
    cdef int64_t clock = number(text + 9, 2) * 3600 + number(text + 12, 2) * 60 + number(text + 15, 2)
    return <double>(days * 86400 + clock) + nanoseconds / 1e9


cdef inline uint8_t checksum(const uint8_t* data, Py_ssize_t size) noexcept:
    cdef uint8_t total = 0
    cdef Py_ssize_t i
    for i in range(size):
        total += data[i]
    return total


cdef inline int width_of(uint64_t value) noexcept:
    cdef int width = 1
    while value >= 10:
        value //= 10
        width += 1
    return width


cdef inline uint8_t* put_digits(uint8_t* out, uint64_t value, int width) noexcept:
    cdef int i
    for i in range(width - 1, -1, -1):
        out[i] = c'0' + value % 10
        value //= 10
    return out + width


cdef inline uint8_t* put_fraction(uint8_t* out, uint64_t nanoseconds, int precision) noexcept:
    """`precision` is at most 12."""
    cdef uint8_t digits[12]
    if precision <= 0:
        return out
    put_digits(digits, nanoseconds * 1000, 12)
    out[0] = c'.'
    memcpy(out + 1, digits, precision)
    return out + 1 + precision


cdef inline int64_t natural(object value) except? -2:
    """-1 unless it is an int from 0 to 2**63 - 1."""
    cdef int overflow = 0
    if not isinstance(value, int):
        return -1
    return max(PyLong_AsLongLongAndOverflow(value, &overflow), -1)


cdef bint keeps_ascii(object encoding) except -1:
    """Whether ASCII bytes always mean ASCII text. In ISO-2022-JP, for one, they do not."""
    return codecs.lookup(encoding).name.startswith(("utf-8", "ascii", "iso8859-", "cp125")) and (
        "a".encode(encoding) == b"a"
    )
