# Sets the switches of common/switches.pxd.

from libc.string cimport strcpy

from common.switches cimport switched_off


def switch_off(*names):
    """These mechanisms, and no others, in every solve that begins from now on."""
    cdef bytes text = " ".join(names).encode()
    if <size_t>len(text) >= sizeof(switched_off):
        raise ValueError("too many names")
    strcpy(switched_off, text)
