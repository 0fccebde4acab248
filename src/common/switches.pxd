# Turns mechanisms off by name, in the whole process, to show what each one earns. It is for
# tools/ablation.py and the tests alone. docs/mechanisms.md has a row for each name; none is part of another.

cdef extern from * nogil:
    """
    #include <string.h>
    static char cg_switched_off[256];
    static inline int cg_is_on(const char *name)
    {
        return __builtin_expect(!cg_switched_off[0], 1) || !strstr(cg_switched_off, name);
    }
    """
    char[256] switched_off "cg_switched_off"
    bint is_on "cg_is_on"(const char* name)
