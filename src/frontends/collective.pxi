# The kernels' reduction between processes, as one Allreduce that takes maxima and sums together; and the
# filter's exchange.

from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_WRITABLE, PyBUF_WRITE, PyBuffer_Release, PyObject_GetBuffer
from cpython.memoryview cimport PyMemoryView_FromMemory
from libc.stdint cimport int64_t

from vectors.kernels cimport CG_REDUCED_MAXIMA, Space

# MPI handles that never change once made. mpi4py has room for only a few operations, so solves share one.
cdef object shared_operation = None
cdef dict shared_records = {}


def merge_records(incoming, accumulated, datatype):
    cdef Py_buffer source, target
    cdef Py_ssize_t k
    PyObject_GetBuffer(incoming, &source, PyBUF_SIMPLE)
    PyObject_GetBuffer(accumulated, &target, PyBUF_WRITABLE)
    cdef const double* a = <const double*>source.buf
    cdef double* b = <double*>target.buf
    for k in range(target.len // <Py_ssize_t>sizeof(double)):
        b[k] = max(a[k], b[k]) if k < CG_REDUCED_MAXIMA else a[k] + b[k]
    PyBuffer_Release(&source)
    PyBuffer_Release(&target)


cdef void reduce_through(void* context, double* values, int count) noexcept with gil:
    cdef Collective collective = <Collective>context
    try:
        collective.allreduce(values, count)
    except BaseException as error:
        collective.error = error
        values[0] = collective.rank + 1


cdef int exchange_through(
    void* context, const void* sent, const int64_t* sent_bytes, void* received, const int64_t* received_bytes
) noexcept with gil:
    cdef Collective collective = <Collective>context
    try:
        collective.comm.Alltoallv(
            collective.blocks(sent, sent_bytes), collective.blocks(received, received_bytes)
        )
    except BaseException as error:
        collective.error = error
        return 1
    return 0


cdef class Collective:
    cdef readonly int rank, size
    cdef object comm, mpi, error

    def __init__(self, comm, mpi):
        global shared_operation
        if shared_operation is None:
            shared_operation = mpi.Op.Create(merge_records, commute=True)
        self.comm, self.mpi, self.rank, self.size = comm, mpi, comm.Get_rank(), comm.Get_size()

    cdef void attach(self, Space* space) noexcept:
        space.reduce, space.exchange, space.reduce_context = reduce_through, exchange_through, <void*>self
        space.rank, space.ranks = self.rank, self.size

    cdef tuple blocks(self, const void* data, const int64_t* sizes):
        """In units of four bytes, of which MPI can count more."""
        counts = [sizes[rank] // 4 for rank in range(self.size)]
        return PyMemoryView_FromMemory(<char*>data, 4 * sum(counts), PyBUF_WRITE), counts, self.mpi.INT32_T

    cdef int allreduce(self, double* values, int count) except -1:
        # The values travel as one record, which MPI may not cut into pieces that would be misread.
        if count not in shared_records:
            shared_records[count] = self.mpi.DOUBLE.Create_contiguous(count).Commit()
        buffer = PyMemoryView_FromMemory(<char*>values, count * sizeof(double), PyBUF_WRITE)
        self.comm.Allreduce(self.mpi.IN_PLACE, (buffer, 1, shared_records[count]), shared_operation)
        return 0

    cdef int raise_own_error(self) except -1:
        error, self.error = self.error, None
        if error is not None:
            raise error
        return 0
