# records.h, less the visits, which are in common/fields.pxd.

from libc.stdint cimport int64_t


cdef extern from "records.h" nogil:
    enum:
        CG_FORMAT_VERSION

    ctypedef enum Kind "cg_kind":
        CG_REAL, CG_INTEGER, CG_FLAG, CG_TEXT, CG_FLOATS, CG_DOUBLES, CG_INTEGERS, CG_BYTES

    ctypedef enum Failure "cg_failure":
        CG_NO_FAILURE, CG_NO_MEMORY, CG_SYSTEM_FAILURE, CG_FOREIGN, CG_ZIPPED, CG_REFUSED

    ctypedef struct Entry "cg_entry":
        Kind kind
        bint is_taken, is_remote
        const char* name
        const char* text
        double real
        int64_t whole
        void* data

    ctypedef struct Porter "cg_porter":
        int (*fetch)(void* context, void* to, const void* remote, int64_t size) noexcept nogil
        int (*send)(void* context, void* remote, const void* source, int64_t size) noexcept nogil
        void* context

    ctypedef struct Ledger "cg_ledger":
        Entry* entries
        size_t count
        bint is_loading
        Porter porter
        Failure failure
        int error_number
        char* reason

    void cg_close_ledger(Ledger* ledger)
    void cg_fail(Ledger* ledger, Failure failure, const char* format, ...)
    void cg_fail_on_unknown(Ledger* ledger, const char* name, const char* value)
    void cg_explain(const Ledger* ledger, const char* path, char* text, size_t size)
    int cg_item_bytes(Kind kind)
    void cg_add(Ledger* ledger, Entry entry)
    void cg_begin_loading(Ledger* ledger)
    Entry* cg_find(Ledger* ledger, const char* name)
    void cg_check_all_taken(Ledger* ledger)

    int64_t cg_file_bytes(const Ledger* ledger)
    void cg_write_memory(Ledger* ledger, void* memory)
    void cg_write_file(Ledger* ledger, const char* path)
    void cg_read_memory(Ledger* ledger, const void* memory, int64_t size)
    void cg_read_file(Ledger* ledger, const char* path)
    void cg_read_array(Ledger* ledger, const Entry* entry, void* data)
