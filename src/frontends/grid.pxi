# The filter's passes, for cgcore/_metrics/. Arrays come as (outer, rows, inner), for work along the rows.

cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t

from vectors.grid_kernels cimport (
    BandOperands, Lines, MixOperands, RoughnessOperands, WeighOperands, lines_together,
)
from vectors.kernels cimport (
    CG_DOUBLE, CG_FLOAT, CG_MEASURE_ROUGHNESS, CG_MIX, CG_SUM_BANDS, CG_WEIGH, Kernel, Space, cg_pass_here,
    make_space,
)


cdef class GridPasses:
    """They check types and sizes. What the tables hold is taken on trust."""

    cdef Space space
    cdef int kind, complex_kind

    def __init__(self, bint is_single, int threads):
        self.space = make_space(0, CG_FLOAT if is_single else CG_DOUBLE, threads)
        self.kind = cnp.NPY_FLOAT32 if is_single else cnp.NPY_FLOAT64
        self.complex_kind = cnp.NPY_COMPLEX64 if is_single else cnp.NPY_COMPLEX128

    cdef void run(self, Kernel kernel, const void* operands, int64_t n, double* results, int count) noexcept:
        self.space.n = n
        if n < LONG_VECTOR:
            cg_pass_here(&self.space, kernel, operands, results, count)
            return
        with nogil:
            cg_pass_here(&self.space, kernel, operands, results, count)

    cdef void* reals(self, cnp.ndarray array, int64_t size) except NULL:
        cdef bint fits = array.size == size > 0  # the kernels divide by its lengths
        if cnp.PyArray_TYPE(array) != self.kind or not cnp.PyArray_ISCARRAY_RO(array) or not fits:
            raise TypeError("a pass over a grid got an array of another type, size or order")
        return cnp.PyArray_DATA(array)

    cdef Lines lines(self, cnp.ndarray array, int64_t outer, int64_t inner) except *:
        cdef int64_t size = 4 if self.kind == cnp.NPY_FLOAT32 else 8
        cdef bint fits = array.ndim == 3 and array.shape[0] == outer and array.shape[2] == inner
        if not fits or cnp.PyArray_TYPE(array) not in (self.kind, self.complex_kind) or (
            inner > 1 and array.strides[2] != cnp.PyArray_ITEMSIZE(array)
        ):
            raise TypeError("a pass over a grid got lines of another type, size or order")
        return Lines(
            cnp.PyArray_DATA(array), array.strides[0] // size, array.strides[1] // size,
            cnp.PyArray_ISCOMPLEX(array),
        )

    def mix(self, cnp.ndarray out not None, cnp.ndarray source not None, cnp.ndarray sources, weights):
        cdef int64_t outer = out.shape[0], inner = out.shape[2]
        cdef int64_t rows = out.shape[1] << cnp.PyArray_ISCOMPLEX(out)
        cdef int64_t together = lines_together(outer, inner)
        cdef MixOperands operands = MixOperands(
            self.lines(source, outer, inner), self.lines(out, outer, inner),
            <int32_t*>data_in(sources, cnp.NPY_INT32, 2 * rows), self.reals(weights, 2 * rows), outer, rows,
            inner,
        )
        self.run(CG_MIX, &operands, (outer + together - 1) // together * together * rows * inner, NULL, 0)

    def sum_bands(self, cnp.ndarray source not None, cnp.ndarray starts not None, weights, bint squares):
        cdef int64_t outer = source.shape[0], rows = source.shape[1], inner = source.shape[2]
        cdef int64_t bands = starts.size - 1
        out = np.empty((outer, bands, inner), source.dtype)
        cdef BandOperands operands = BandOperands(
            self.reals(source, outer * rows * inner), cnp.PyArray_DATA(out),
            <int32_t*>data_in(starts, cnp.NPY_INT32, bands + 1), self.reals(weights, 2 * rows), rows, bands,
            inner, squares,
        )
        self.run(CG_SUM_BANDS, &operands, outer * bands * inner * ((rows + bands - 1) // bands), NULL, 0)
        return out

    def weigh(self, cnp.ndarray out not None, source, factors, int power):
        """Returns the sum of the squares of `out`."""
        cdef int64_t n = out.size
        cdef double[2] sums
        cdef WeighOperands operands = WeighOperands(
            self.reals(source, n), self.reals(factors, n), self.reals(out, n), power
        )
        self.run(CG_WEIGH, &operands, n, sums, 2)
        return sums[1]

    def roughness(self, cnp.ndarray v not None):
        """The sums of the squares of its elements, and of their differences from row to row."""
        cdef double[3] sums
        cdef RoughnessOperands operands = RoughnessOperands(
            self.reals(v, v.size), v.shape[2], v.shape[1] * v.shape[2]
        )
        self.run(CG_MEASURE_ROUGHNESS, &operands, v.size, sums, 3)
        return sums[1], sums[2]
