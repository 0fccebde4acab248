# device.h says what each is.

from libc.stdint cimport int64_t, intptr_t

from vectors.kernels cimport BackEnd, Precision, Space


cdef extern from "device.h" nogil:
    ctypedef enum Health "cg_health":
        CG_SOUND, CG_FAULTED, CG_OUT_OF_MEMORY, CG_DISAGREES

    ctypedef struct Device "cg_device":
        void* stream
        void* (*allocate)(void* allocator, int64_t size) noexcept nogil
        void (*release)(void* allocator, void* block) noexcept nogil
        void* allocator
        Health health
        char* complaint

    const BackEnd cg_on_device

    Device* cg_open_emulator()
    Device* cg_open_cuda(int ordinal, const char* folders)
    void cg_close_device(Device* device)
    Health cg_prepare_device(Device* device, Precision precision)
    Health cg_await_device(Device* device, bint for_all_streams)
    Health cg_prepare_cufft(Device* device)
    int cg_transform_by_cufft(
        void* device, void* numbers, intptr_t length, intptr_t count, int is_single
    ) noexcept
    void cg_release_cufft_memory(Device* device)
    bint cg_device_reaches(Device* device, const void* address)


cdef inline Space placed_on(Device* device, Space space) noexcept nogil:
    """With NULL it stays on the host."""
    if device:
        space.back_end, space.device = &cg_on_device, device
    return space
