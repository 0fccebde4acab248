# How a part names its share of a checkpoint. One list of fields serves to save and to load: `record` is
# shown each value, and may replace it. It refuses a value that is out of range, so a count may be used as
# soon as it has been visited. The first failure sticks, and from then on a visit changes nothing.

from libc.stdint cimport int64_t

from records.ledger cimport Entry, Kind, Ledger


cdef extern from "records.h" nogil:
    ctypedef struct Record "cg_record":
        Ledger* ledger
        char* prefix

    # The record that holds all others.
    Record* open_ledger "cg_open_ledger"(Ledger* ledger)

    # A part lasts until the next part of the same record.
    Record* part "cg_part"(Record* record, const char* name)
    Record* numbered_part "cg_numbered_part"(Record* record, const char* name, int number)

    # Of a checkpoint that is being loaded; NULL if it has no such.
    const Entry* find_field "cg_field"(Record* record, const char* name)

    # As in "its model of f does not fit its options", and in "the metric".
    void reject "cg_reject"(Record* record, const char* reason)
    void lack_memory "cg_lack_memory"(Record* record, const char* purpose)

    void visit_real "cg_visit_real"(Record* record, const char* name, double* value)
    void visit_numbered_real "cg_visit_numbered_real"(Record* record, int number, double* value)
    void visit_flag "cg_visit_flag"(Record* record, const char* name, bint* value)
    void visit_count "cg_visit_count"(Record* record, const char* name, int64_t* value)
    void visit_index "cg_visit_index"(Record* record, const char* name, int* value, int most)
    # A small count, which indexes nothing.
    void visit_tally "cg_visit_tally"(Record* record, const char* name, int* value)
    # NULL is not saved. What is loaded lasts as long as the ledger.
    const char* visit_text "cg_visit_text"(Record* record, const char* name, const char* value)
    # `names` are those of 0, 1 and so on, with spaces between.
    int visit_choice "cg_visit_choice"(Record* record, const char* name, int value, const char* names)

    # Of floating-point numbers, and of any kind. The memory must last until the checkpoint is done. An array
    # of versions 1 to 3 is filled only after all visits.
    void visit_array "cg_visit_array"(
        Record* record, const char* name, void* data, int64_t length, int64_t item_bytes
    )
    # The same as `visit_array`, for one that lies in the space.
    void visit_vector "cg_visit_vector"(
        Record* record, const char* name, void* data, int64_t length, int64_t item_bytes
    )
    void visit_items "cg_visit_items"(Record* record, const char* name, void* data, int64_t length, Kind kind)


cdef inline bint has_failed(const Record* record) noexcept nogil:
    return record.ledger.failure


cdef inline bint is_loading(const Record* record) noexcept nogil:
    return record.ledger.is_loading
