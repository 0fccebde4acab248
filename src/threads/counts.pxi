# The number of threads, for the facade.

from threads.allowance cimport cg_read_thread_variables, cg_set_default_threads, cg_thread_count


cdef extern from *:
    """
    /* By this, threadpoolctl tells the module from other libraries of the same name. */
    Py_EXPORTED_SYMBOL void cgcore_engine_mark(void) {}
    """


def thread_count(int requested=0):
    """How many threads may share independent problems. `requested` is the option `threads`, or 0."""
    cg_read_thread_variables()
    return cg_thread_count(requested)


def set_default_threads(int threads):
    cg_read_thread_variables()
    cg_set_default_threads(threads)
