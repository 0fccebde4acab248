# Names, defaults and ranges of parameters: one record, which the Python and the C interface both check.
# Their values are the fields of a struct of doubles, which each rule or search reads by name.

from libc.math cimport floor
from libc.string cimport memset, strcmp

cdef enum:
    MAX_PARAMETERS = 6
    NAME_BYTES = 24


cdef struct Parameter:
    char[NAME_BYTES] name
    int position  # of its field
    double default, low, high
    bint includes_low, includes_high, is_whole


# What is wrong with values that are each in range, or NULL.
ctypedef const char* (*Conflict)(const void* values) noexcept nogil


# What a rule or a search is called, and the numbers that tune it.
cdef struct Signature:
    char[NAME_BYTES] name
    const char* summary
    int count
    Parameter[MAX_PARAMETERS] parameters
    Conflict conflict


cdef inline bint same_name(const char* typed, const char* name) noexcept nogil:
    """Whether `typed` is the lower-case `name` in any letter case."""
    cdef int i = 0
    while (typed[i] + 32 if c"A" <= typed[i] <= c"Z" else typed[i]) == name[i]:
        if name[i] == 0:
            return True
        i += 1
    return False


cdef inline const Parameter* find_parameter(const Signature* signature, const char* name) noexcept nogil:
    cdef int index
    for index in range(signature.count):
        if strcmp(signature.parameters[index].name, name) == 0:
            return &signature.parameters[index]
    return NULL


cdef inline bint allows(const Parameter* parameter, double value) noexcept nogil:
    return (
        (value > parameter.low or (parameter.includes_low and value == parameter.low))
        and (value < parameter.high or (parameter.includes_high and value == parameter.high))
        and (not parameter.is_whole or value == floor(value))
    )


cdef inline double* field_of(const Parameter* parameter, void* values) noexcept nogil:
    return <double*>values + parameter.position


cdef inline void set_defaults(const Signature* signature, void* values, size_t size) noexcept nogil:
    """Fields that are not among the signature's parameters are 0."""
    cdef int index
    memset(values, 0, size)
    for index in range(signature.count):
        field_of(&signature.parameters[index], values)[0] = signature.parameters[index].default
