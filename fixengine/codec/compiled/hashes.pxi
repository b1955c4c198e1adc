# The twin of codec/hashes.py. It releases the GIL, so that a thread can fetch the next bytes meanwhile.

cdef uint32_t CRC_TABLE[256]


cdef void fill_crc_table() noexcept:
    cdef uint32_t crc, byte, _bit
    for byte in range(256):
        crc = byte
        for _bit in range(8):
            crc = (crc >> 1) ^ (<uint32_t>0xEDB88320U if crc & 1 else 0)
        CRC_TABLE[byte] = crc


fill_crc_table()


cdef Py_ssize_t hash_fields(
    const uint8_t* at, const uint8_t* end, const uint8_t* seeds, uint32_t* hashes
) noexcept nogil:
    """`end` points at the NUL that ends every bytes, which stops the reading of a tag."""
    cdef Py_ssize_t count = 0
    cdef uint32_t tag, crc
    while True:
        at = <const uint8_t*>memchr(at, SOH, end - at)
        if at == NULL:
            return count
        at += 1
        if at[0] == c'0':
            continue
        tag = 0
        while tag < 100 and c'0' <= at[0] <= c'9':
            tag = 10 * tag + at[0] - c'0'
            at += 1
        if not seeds[tag] or at[0] != c'=':
            continue
        crc = ~<uint32_t>seeds[tag]
        at += 1
        while at < end and at[0] != SOH:
            crc = CRC_TABLE[(crc ^ at[0]) & 255] ^ (crc >> 8)
            at += 1
        hashes[count] = ~crc
        count += 1


def hash_values(bytes data not None, seeds):
    cdef uint8_t by_tag[1000]
    memset(by_tag, 0, sizeof(by_tag))
    for tag, seed in seeds.items():
        if not (0 < tag < 1000 and 0 < seed < 256):
            return _hashes.hash_values(data, seeds)
        by_tag[<int>tag] = seed
    cdef const uint8_t* start = <const uint8_t*>PyBytes_AS_STRING(data)
    cdef Py_ssize_t count, size = PyBytes_GET_SIZE(data)
    # The shortest field has three bytes: SOH, a digit and "=".
    cdef uint32_t* hashes = <uint32_t*>PyMem_Malloc((size // 3 + 1) * sizeof(uint32_t))
    if hashes == NULL:
        raise MemoryError
    try:
        with nogil:
            count = hash_fields(start, start + size, by_tag, hashes)
        return PyBytes_FromStringAndSize(<char*>hashes, count * sizeof(uint32_t))
    finally:
        PyMem_Free(hashes)
