# Python's side of the filter: where x lies, and an FFT as the answer to its requests.

cimport cython
cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt
from libc.stdint cimport int64_t, intptr_t, uintptr_t

from device.device cimport cg_transform_by_cufft
from driver.answers cimport tell_transforms
from driver.state cimport Driver
from filter.fields cimport (
    MAX_AXES, NO_MEMORY, NO_MISHAP, Field, Fields, Mishap, Transformer, complaint_of_field, mark_long_axes,
)

import numpy as np


cdef int fill_field(Field* field, tuple shape, component_axis) except -1:
    if len(shape) > MAX_AXES:
        raise ValueError(f"grid has {len(shape)} axes, and may have {<int>MAX_AXES}")
    field.ndim, field.mask, field.row_starts = len(shape), NULL, NULL
    field.component_axis = -1 if component_axis is None or not shape else component_axis % len(shape)
    for axis, length in enumerate(shape):
        field.shape[axis] = length
    return 0


def long_axes(tuple shape not None, component_axis=None):
    """Those that count as the grid's."""
    cdef Field field
    cdef bint[<int>MAX_AXES] is_long
    fill_field(&field, shape, component_axis)
    mark_long_axes(&field, field.shape, is_long)
    return [axis for axis in range(field.ndim) if is_long[axis]]


@cython.final
cdef class Grid:
    """Each of `cells` has a shape, a mask or None, a component axis or None, and row starts or None."""

    cdef Fields fields
    cdef Transformer transformer
    cdef readonly list cells
    cdef readonly bint is_complex
    cdef object storage, error, fft
    cdef Accelerator accelerator

    def __init__(self, list cells not None, bint is_complex):
        self.cells, self.is_complex, self.fft = cells, is_complex, np.fft.fft
        self.storage = np.zeros(len(cells) * sizeof(Field), np.uint8)
        cdef Field* field = <Field*>cnp.PyArray_DATA(self.storage)
        self.fields = Fields(len(cells), field, is_complex)
        self.transformer = Transformer(transform_by_numpy, <void*>self, True)
        for shape, mask, component_axis, starts in cells:
            fill_field(field, shape, component_axis)
            if mask is not None:
                field.mask = <unsigned char*>data_in(mask, cnp.NPY_BOOL, np.prod(shape))
            if starts is not None:
                field.row_starts = <int64_t*>data_in(starts, cnp.NPY_INT64, len(starts))
                if complaint := to_text(complaint_of_field(field, len(starts) - 1)):
                    raise ValueError(f"grid {complaint}")
            field += 1

    cdef void place_on(self, Accelerator accelerator) noexcept:
        self.accelerator, self.transformer.is_reentrant = accelerator, False
        if not accelerator.is_emulated:
            self.transformer = Transformer(cg_transform_by_cufft, accelerator.device, False)

    cdef int raise_for(self, Mishap mishap) except -1:
        error, self.error = self.error, None
        if self.accelerator is not None:
            self.accelerator.check()
        if mishap == NO_MEMORY or (mishap != NO_MISHAP and error is None and self.accelerator is not None):
            raise MemoryError("no memory for the filter; precond='pairs' does without")
        if error is not None:
            raise error
        return 0


cdef int answer_transforms(Driver* driver, Grid grid, Collective collective) except -1:
    cdef Mishap mishap
    with nogil:
        mishap = tell_transforms(driver, &grid.transformer)
    grid.raise_for(mishap)
    return collective.raise_own_error() if mishap != NO_MISHAP and collective is not None else 0


cdef int transform_by_numpy(
    void* data, void* numbers, intptr_t length, intptr_t count, int is_single
) noexcept with gil:
    cdef Grid grid = <Grid>data
    cdef cnp.npy_intp[2] shape = [length, count]
    cdef int kind = cnp.NPY_COMPLEX64 if is_single else cnp.NPY_COMPLEX128
    try:
        if grid.accelerator is None:
            columns = cnp.PyArray_SimpleNewFromData(2, shape, kind, numbers)
        else:  # the emulator, which has no transform of its own
            columns = cnp.PyArray_EMPTY(2, shape, kind, 0)
            grid.accelerator.copy(<uintptr_t>numbers, columns, False)
        PyErr_CheckSignals()  # here, where the other processes can be told
        parts = np.float32 if is_single else np.float64
        with np.errstate(all="ignore"):  # with no factor, NumPy would go through float64
            np.multiply(grid.fft(columns, length, 0, "ortho").view(parts), sqrt(length), columns.view(parts))
        if grid.accelerator is not None:
            grid.accelerator.copy(<uintptr_t>numbers, columns, True)
    except BaseException as error:
        grid.error = error
        return 1
    return 0
