# allowance.h says what these do.

cdef extern from "allowance.h" nogil:
    void cg_read_thread_variables()
    void cg_set_default_threads(int threads)
    int cg_thread_count(int requested)
    int cg_cpu_quota(const char* root)
