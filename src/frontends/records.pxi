# A checkpoint's ledger, as Python sees it.

cimport numpy as cnp
from cpython.buffer cimport PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory

from common.fields cimport Record, open_ledger
from driver.best cimport stand_still
from metrics.sparse cimport adopt_pattern, resume_detection
from records.ledger cimport (
    CG_FLAG, CG_FOREIGN, CG_FORMAT_VERSION, CG_INTEGER, CG_NO_MEMORY, CG_REAL, CG_SYSTEM_FAILURE, CG_TEXT,
    CG_ZIPPED, Entry, Kind, Ledger, Porter, cg_add, cg_begin_loading, cg_check_all_taken, cg_close_ledger,
    cg_file_bytes, cg_find, cg_item_bytes, cg_read_array, cg_read_file, cg_read_memory, cg_write_file,
    cg_write_memory,
)

import numpy as np

FORMAT_VERSION = CG_FORMAT_VERSION


class RefusedError(ValueError):
    """Its arguments are what is to follow the file's name in a message, and whether the file is foreign."""


cdef class Records:
    """Named numbers, texts and flat arrays. Add and then write them, or read and then take them."""

    cdef Ledger ledger
    cdef Record* root
    cdef list owners  # of the memory that the ledger points to

    def __cinit__(self):
        self.root, self.owners = open_ledger(&self.ledger), []

    def __dealloc__(self):
        cg_close_ledger(&self.ledger)

    def close(self):
        cg_close_ledger(&self.ledger)

    cdef int check(self, path=None) except -1:
        cdef Ledger* ledger = &self.ledger
        if not ledger.failure:
            return 0
        reason = to_text(ledger.reason)
        if ledger.failure == CG_NO_MEMORY:
            raise MemoryError(f"no memory for {reason}")
        if ledger.failure != CG_SYSTEM_FAILURE:
            raise RefusedError(reason, ledger.failure == CG_FOREIGN)
        if ledger.error_number:
            raise OSError(ledger.error_number, reason, path)
        raise OSError(f"cannot {'load' if ledger.is_loading else 'save to'} {path}: {reason}")

    def add(self, str name not None, value):
        cdef Entry entry
        spelled = name.encode()
        entry.name, entry.text, entry.data, entry.is_remote = spelled, NULL, NULL, False
        if isinstance(value, cnp.ndarray):
            entry.kind, entry.whole = <Kind><int>ord(value.dtype.char), cnp.PyArray_SIZE(value)
            if not (cg_item_bytes(entry.kind) and cnp.PyArray_ISCARRAY_RO(value)):
                raise TypeError(f"{name} must be a contiguous array of a type that a checkpoint has")
            entry.data = cnp.PyArray_DATA(value)
            self.owners.append(value)
        elif isinstance(value, str):
            text = value.encode()
            entry.kind, entry.text = CG_TEXT, text
        elif isinstance(value, float):
            entry.kind, entry.real = CG_REAL, value
        else:
            entry.kind, entry.whole = CG_FLAG if isinstance(value, bool) else CG_INTEGER, value
        cg_add(&self.ledger, entry)
        self.check()

    def visit(self, Machine machine not None, bint loads):
        """Add its state, or give a new machine that of the records. If this raises, that is of no use."""
        cdef bint is_sparse = loads and machine.driver.settings.metric == find_metric("sparse")
        self.owners.append(machine)
        if loads:
            cg_begin_loading(&self.ledger)
        if is_sparse:
            adopt_pattern(&machine.driver.metric)
        with nogil:
            visit_solve(self.root, &machine.driver, &machine.is_asked, &machine.is_done)
        machine.check_device()
        self.check()
        if is_sparse:
            resume_detection(&machine.driver.metric)

    def write(self, const char* spelled, path):
        with nogil:
            cg_write_file(&self.ledger, spelled)
        self.check(path)

    def packed(self):
        cdef cnp.ndarray content = np.empty(cg_file_bytes(&self.ledger), np.uint8)
        cg_write_memory(&self.ledger, cnp.PyArray_DATA(content))
        self.check()
        return content

    def read(self, source, path):
        """From a file's name as bytes, or from an array. False if it is an archive of an older version."""
        self.owners.append(source)
        if isinstance(source, bytes):
            cg_read_file(&self.ledger, source)
        elif cnp.PyArray_ISCARRAY_RO(<cnp.ndarray?>source):
            cg_read_memory(&self.ledger, cnp.PyArray_DATA(source), cnp.PyArray_NBYTES(source))
        else:
            raise TypeError("a checkpoint's bytes must be contiguous")
        return self.ledger.failure != CG_ZIPPED and not self.check(path)

    def names(self):
        return [to_text(self.ledger.entries[index].name) for index in range(self.ledger.count)]

    def take(self, str name not None):
        """Of those that were read; None if there is no such."""
        cdef const Entry* entry = cg_find(&self.ledger, name.encode())
        return self.value_of(entry) if entry else None

    def values(self):
        """Of those that were added. An array is the owner's own memory, a copy of a device's, or None."""
        return [self.value_of(&self.ledger.entries[index]) for index in range(self.ledger.count)]

    cdef value_of(self, const Entry* entry):
        cdef int size = cg_item_bytes(entry.kind)
        cdef Porter porter
        if entry.kind == CG_TEXT:
            return to_text(entry.text)
        if entry.kind == CG_REAL:
            return entry.real
        if not size:
            return bool(entry.whole) if entry.kind == CG_FLAG else entry.whole
        if self.ledger.is_loading:
            array = np.empty(entry.whole, chr(entry.kind))
            cg_read_array(&self.ledger, entry, cnp.PyArray_DATA(array))
            self.check()
            return array
        if not entry.data:
            return None
        if entry.is_remote:
            array = np.empty(entry.whole, chr(entry.kind))
            porter = self.ledger.porter
            porter.fetch(porter.context, cnp.PyArray_DATA(array), entry.data, array.nbytes)
            return array
        memory = PyMemoryView_FromMemory(<char*>entry.data, entry.whole * size, PyBUF_WRITE)
        return np.frombuffer(memory, chr(entry.kind))

    def check_all_taken(self):
        cg_check_all_taken(&self.ledger)
        self.check()


def abandon_trial(Machine machine not None):
    """Of an older checkpoint, whose measurement cannot go on. Between processes, it is a collective."""
    stand_still(&machine.driver)
