# A device as a Python object. cgcore/_devices/ decides what lies on it.

cimport cython
cimport numpy as cnp
from libc.stdint cimport int64_t, uintptr_t

from device.device cimport (
    CG_DISAGREES, CG_OUT_OF_MEMORY, Device, cg_await_device, cg_close_device, cg_open_cuda, cg_open_emulator,
    cg_prepare_cufft, cg_prepare_device, cg_release_cufft_memory, placed_on,
)
from vectors.kernels cimport CG_DOUBLE, Space, make_space, precision_for
from vectors.reserve cimport Reserve, release, reserved_in


@cython.final
@cython.no_gc
cdef class Accelerator:
    """It serves one solve at a time."""

    cdef Device* device
    cdef Space space
    cdef readonly bint is_emulated
    cdef object allocator, error
    cdef object stream_owner  # its stream may die with it
    cdef dict blocks  # the allocator's arrays, by their addresses

    def __cinit__(self, ordinal, const char* folders):
        """With no ordinal, it is the emulator. Any failure waits for `prepare`."""
        self.is_emulated, self.blocks = ordinal is None, {}
        self.device = cg_open_emulator() if self.is_emulated else cg_open_cuda(ordinal, folders)
        if not self.device:
            raise MemoryError("no memory to open the device")
        self.device.allocator = <void*>self
        self.space = placed_on(self.device, make_space(0, CG_DOUBLE, 1))

    def __dealloc__(self):
        with nogil:
            cg_close_device(self.device)

    def prepare(self, int64_t n, bint is_single, bint has_filter):
        """For a solve of so many real numbers. Returns None, or how the device disagrees with the host."""
        with nogil:
            cg_prepare_device(self.device, precision_for(n, is_single))
            if has_filter and not self.is_emulated:
                cg_prepare_cufft(self.device)
        if self.device.health == CG_DISAGREES:
            return to_text(self.device.complaint)
        self.check()

    @property
    def address(self):
        return <uintptr_t>self.device

    @property
    def is_sound(self):
        return not self.device.health

    cdef int check(self) except -1:
        error, self.error = self.error, None
        if self.device.health:
            raise (MemoryError if self.device.health == CG_OUT_OF_MEMORY else RuntimeError)(
                f"device='{'emulated' if self.is_emulated else 'cuda'}' cannot be used: "
                + self.device.complaint.decode(errors="replace")
            )
        if error is not None:
            raise error
        return 0

    def allocate_by(self, allocator):
        """`allocator(size)` gives an array and its address."""
        self.allocator = allocator
        self.device.allocate, self.device.release = allocate_in_python, release_in_python

    def rest(self):
        """After a solve, whose allocator and stream may not last."""
        with nogil:
            cg_await_device(self.device, True)
            if not self.is_emulated:
                cg_release_cufft_memory(self.device)
        self.device.allocate, self.device.release, self.device.stream = NULL, NULL, NULL
        self.allocator = self.error = self.stream_owner = None

    def use_stream(self, uintptr_t stream, owner):
        if <void*>stream != self.device.stream:
            self.wait(False)
        self.device.stream, self.stream_owner = <void*>stream, owner

    cpdef wait(self, bint for_all_streams):
        with nogil:
            cg_await_device(self.device, for_all_streams)
        self.check()

    def allocate(self, int64_t size, keeper):
        """A block of zeros, and its address. It keeps the `keeper` alive."""
        cdef Block block = Block()
        block.accelerator, block.keeper = self, keeper
        cdef char* address = reserved_in(&self.space, &block.reserve, size)
        if not address:
            self.check()
            raise MemoryError(f"the device has no memory for {size} more bytes")
        return block, <uintptr_t>address

    cpdef copy(self, uintptr_t address, cnp.ndarray array, bint is_inwards):
        """Between the device and a contiguous array."""
        cdef void* data = cnp.PyArray_DATA(array)
        cdef int64_t size = cnp.PyArray_NBYTES(array)
        with nogil:
            if is_inwards:
                self.space.back_end.copy_in(&self.space, <void*>address, data, size)
            else:
                self.space.back_end.copy_out(&self.space, data, <void*>address, size)
        self.check()


@cython.final
@cython.no_gc
cdef class Block:
    cdef Reserve reserve
    cdef object accelerator, keeper

    def __dealloc__(self):
        with nogil:  # the GPU may be waiting for Python
            release(&self.reserve)


cdef void* allocate_in_python(void* allocator, int64_t size) noexcept with gil:
    cdef Accelerator accelerator = <Accelerator>allocator
    try:
        array, address = accelerator.allocator(size)
        accelerator.wait(True)  # its last user may be at work still, on any stream
        accelerator.blocks[address] = array
        return <void*><uintptr_t>address
    except MemoryError:
        pass  # the core knows what it was for
    except BaseException as error:
        accelerator.error = error.with_traceback(None)
    return NULL


cdef void release_in_python(void* allocator, void* block) noexcept with gil:
    (<Accelerator>allocator).blocks.pop(<uintptr_t>block, None)
