# Groups the variables of a sparse Hessian, so that one gradient measures the columns of a whole group.

cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t

import numpy as np


def colour_columns(starts, columns):
    """Greedily, so that no row of a symmetric pattern, as sorted CSR of int64, has two of one colour."""
    cdef cnp.npy_intp n = len(starts) - 1
    cdef const int64_t* start = <int64_t*>data_in(<cnp.ndarray?>starts, cnp.NPY_INT64, n + 1)
    cdef const int64_t* column = <int64_t*>data_in(<cnp.ndarray?>columns, cnp.NPY_INT64, start[n])
    colours, taken = np.full(n, n, np.int64), np.full(n + 1, -1, np.int64)
    cdef int64_t* colour = <int64_t*>data_in(colours, cnp.NPY_INT64, n)
    cdef int64_t* taken_by = <int64_t*>data_in(taken, cnp.NPY_INT64, n + 1)
    cdef int64_t j, near, far
    for j in range(n):
        if j % 1024 == 0:
            PyErr_CheckSignals()
        for near in range(start[j], start[j + 1]):
            for far in range(start[column[near]], start[column[near] + 1]):
                taken_by[colour[column[far]]] = j
        colour[j] = 0
        while taken_by[colour[j]] == j:
            colour[j] += 1
    return colours
