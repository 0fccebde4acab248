# How a part names its share of a checkpoint. One list of fields serves to save and to load: `record` is
# shown each value, and may replace it. It refuses a value that is out of range, so a count may be used as
# soon as it has been visited. The first error sticks, and from then on a visit changes nothing.

from libc.stdint cimport int64_t
from libc.stdio cimport snprintf


cdef enum FieldKind:
    REAL_FIELD, FLAG_FIELD, COUNT_FIELD, CHOICE_FIELD, ARRAY_FIELD


cdef struct Ledger:
    void (*show)(Record* record, const char* name, FieldKind kind, void* data, int64_t a, int64_t b) noexcept nogil
    void* context
    const char* reason
    bint has_failed, lacks_memory, is_loading


cdef struct Record:
    Ledger* ledger
    char[64] prefix


cdef inline Record* part(Record* record, const char* name) noexcept nogil:
    """It lasts until the next part of the same record."""
    record[1].ledger = record.ledger
    snprintf(record[1].prefix, 64, "%.40s%.20s.", record.prefix, name)
    return record + 1


cdef inline Record* numbered_part(Record* record, const char* name, int number) noexcept nogil:
    cdef char[32] numbered
    snprintf(numbered, 32, "%.20s%d", name, number)
    return part(record, numbered)


cdef inline bint has_failed(const Record* record) noexcept nogil:
    return record.ledger.has_failed


cdef inline bint is_loading(const Record* record) noexcept nogil:
    return record.ledger.is_loading


cdef inline void reject(Record* record, const char* reason) noexcept nogil:
    """As in "its model of f does not fit its options"."""
    if not has_failed(record):
        record.ledger.has_failed, record.ledger.reason = True, reason


cdef inline void lack_memory(Record* record, const char* purpose) noexcept nogil:
    """As in "the metric"."""
    record.ledger.lacks_memory |= not has_failed(record)
    reject(record, purpose)


cdef inline void show(
    Record* record, const char* name, FieldKind kind, void* data, int64_t a, int64_t b
) noexcept nogil:
    if not has_failed(record):
        record.ledger.show(record, name, kind, data, a, b)


cdef inline void visit_real(Record* record, const char* name, double* value) noexcept nogil:
    show(record, name, REAL_FIELD, value, 0, 0)


cdef inline void visit_numbered_real(Record* record, int number, double* value) noexcept nogil:
    cdef char[16] name
    snprintf(name, 16, "%d", number)
    visit_real(record, name, value)


cdef inline void visit_flag(Record* record, const char* name, bint* value) noexcept nogil:
    show(record, name, FLAG_FIELD, value, 0, 0)


cdef inline void visit_count(Record* record, const char* name, int64_t* value) noexcept nogil:
    show(record, name, COUNT_FIELD, value, (<int64_t>1) << 53, 0)  # so that small multiples fit


cdef inline void visit_index(Record* record, const char* name, int* value, int most) noexcept nogil:
    cdef int64_t wide = value[0]
    show(record, name, COUNT_FIELD, &wide, most, 0)
    value[0] = wide


cdef inline void visit_tally(Record* record, const char* name, int* value) noexcept nogil:
    """A small count, which indexes nothing."""
    visit_index(record, name, value, 65535)


cdef inline int visit_choice(Record* record, const char* name, int value, const char* names) noexcept nogil:
    """`names` are those of 0, 1 and so on, with spaces between."""
    show(record, name, CHOICE_FIELD, <void*>names, <int64_t>&value, 0)
    return value


cdef inline void visit_array(
    Record* record, const char* name, void* data, int64_t length, int64_t item_bytes
) noexcept nogil:
    """Of floating-point numbers. The memory must last until the checkpoint is done."""
    show(record, name, ARRAY_FIELD, data, length, item_bytes)
