# How a part names its share of a checkpoint. One list of fields serves to save and to load: `record` is
# shown each value, and gives back the one to keep. It refuses a value that is out of range, so a count may
# be used as soon as it has been visited. cgcore/_checkpoint/records.py has the two kinds of record.

from cpython.buffer cimport PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory
from libc.stdint cimport int64_t


cdef inline object part(object record, const char* name):
    return record.part(name.decode())


cdef inline int visit_real(object record, const char* name, double* value) except -1:
    value[0] = record.real(name.decode(), value[0])
    return 0


cdef inline int visit_flag(object record, const char* name, bint* value) except -1:
    value[0] = record.flag(name.decode(), value[0])
    return 0


cdef inline int visit_count(object record, const char* name, int64_t* value) except -1:
    value[0] = record.count(name.decode(), value[0], (<int64_t>1) << 53)  # so that small multiples fit
    return 0


cdef inline int visit_index(object record, const char* name, int* value, int most) except -1:
    value[0] = record.count(name.decode(), value[0], most)
    return 0


cdef inline int visit_tally(object record, const char* name, int* value) except -1:
    """A small count, which indexes nothing."""
    return visit_index(record, name, value, 65535)


cdef inline int visit_choice(object record, const char* name, int value, dict names) except? -2:
    return record.choice(name.decode(), value, names)


cdef inline int visit_array(
    object record, const char* name, void* data, int64_t length, int64_t item_bytes
) except -1:
    """Of floating-point numbers. The record may hold on to the memory until the checkpoint is done."""
    record.array(
        name.decode(), PyMemoryView_FromMemory(<char*>data, length * item_bytes, PyBUF_WRITE), item_bytes
    )
    return 0
