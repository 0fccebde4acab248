cdef extern from "system.h" nogil:
    double now "cg_now"()
    double roughly_now "cg_roughly_now"()
