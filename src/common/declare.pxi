# Turns a row of the table of rules, or of searches, into its signature. The tables are filled once, by
# `open_core`, and need no Python.

from libc.string cimport strlen, strncpy

from common.parameters cimport MAX_PARAMETERS, NAME_BYTES, Parameter, Signature

cdef Signature* open_row
cdef const double* first_field
cdef bint has_overfull_table  # the Python package then refuses to load


cdef int next_index(int* count, int most) noexcept nogil:
    global has_overfull_table
    has_overfull_table |= count[0] == most
    count[0] = min(count[0] + 1, most)
    return count[0] - 1


cdef void write_name(char* room, const char* name) noexcept nogil:
    global has_overfull_table
    has_overfull_table |= strlen(name) >= NAME_BYTES
    strncpy(room, name, NAME_BYTES - 1)


cdef void declare(
    Signature* signature, const char* name, const char* summary, const void* fields
) noexcept nogil:
    """Its parameters follow, each as one of these `fields`."""
    global open_row, first_field
    open_row, first_field = signature, <const double*>fields
    write_name(signature.name, name)
    signature.summary = summary


cdef void takes(
    const char* name, const double* field, double default, const char* opening, double low, double high,
    const char* closing, bint is_whole=False,
) noexcept nogil:
    """A parameter of the last row, within an interval such as "(", 0, 1, "]"."""
    cdef Parameter* parameter = &open_row.parameters[next_index(&open_row.count, MAX_PARAMETERS)]
    write_name(parameter.name, name)
    parameter.position, parameter.default, parameter.is_whole = field - first_field, default, is_whole
    parameter.low, parameter.includes_low = low, opening[0] == c"["
    parameter.high, parameter.includes_high = high, closing[0] == c"]"
