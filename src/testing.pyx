"""Each kernel on its own, for the tests. Nothing checks the arrays' lengths or types."""

cimport numpy as cnp
from libc.stdint cimport uintptr_t
from libc.stdlib cimport free

cimport vectors.kernels as kernels
from device.device cimport Device, placed_on
from threads.allowance cimport cg_cpu_quota
from vectors.box_kernels cimport BoxMeasureOperands, measure_in_box, measure_room, project_step
from vectors.kernels cimport (
    CG_AVX2, CG_BASELINE, CG_DOUBLE, CG_DOUBLE_WITH_FLOAT_PAIRS, CG_FLOAT, CG_LEARN_ROWS, CG_MAX_PAIRS,
    CG_MAX_RESULTS, CG_PROJECT_ROWS, Box, Buffer, CombineOperands, InstructionSet, LearnOperands,
    MeasureOperands, Measures, MetricOperands, Move, NewRow, Precision, ProjectOperands, RecurseOperands,
    Space,
)
from vectors.size_kernels cimport (
    PeakOperands, Sizes, grow_peaks, measure_sizes, rescale, scaled_norm, scatter, set_diagonal,
)


cdef extern from "compiler.h":
    ctypedef struct Target "cg_target":
        int capability, driver_major
        Precision precision
        const char* folders

    ctypedef struct Compiled "cg_compiled":
        char* code
        char* log

    Compiled cg_compile_kernels(Target target) nogil

cnp.import_array()

PRECISIONS = {"double": CG_DOUBLE, "mixed": CG_DOUBLE_WITH_FLOAT_PAIRS, "float": CG_FLOAT}


def cpu_quota(bytes root):
    return cg_cpu_quota(root)


def instruction_sets():
    """The instruction sets that this build and this processor share, by name; the last is the one in use."""
    known = {"baseline": CG_BASELINE, "avx2": CG_AVX2}
    return {name: code for name, code in known.items() if kernels.cg_can_run(code)}


def compile_kernels(int capability, int driver_major, str precision, const char* folders):
    """The first bytes of the code, and the log. Either may be None."""
    cdef Target target = Target(capability, driver_major, PRECISIONS[precision], folders)
    cdef Compiled made
    with nogil:
        made = cg_compile_kernels(target)
    found = made.code[:4] if made.code else None, made.log.decode() if made.log else None
    free(made.code)
    free(made.log)
    return found


cdef object locate = None


def locate_by(function):
    """From now on it gives the kernels the address of each array, unless it is None."""
    global locate
    locate = function


cdef void* at(cnp.ndarray array) noexcept:
    if array is None:
        return NULL
    return cnp.PyArray_DATA(array) if locate is None else <void*><uintptr_t>locate(array)


cdef double* scalars(cnp.ndarray array) noexcept:
    return <double*>cnp.PyArray_DATA(array)


cdef NewRow new_row(row, v, minus, previous, double factor, double weight, projected, moved):
    return NewRow(at(row), at(v), at(minus), at(previous), factor, weight, at(projected), at(moved))


cdef Sizes sizes_of(tuple fields):
    return Sizes(at(fields[0]), at(fields[1]), fields[2], fields[3], fields[4])


cdef class Kernels:
    """The arguments are named as in passes.h."""

    cdef Space space
    cdef Box bounds
    cdef const Box* box
    cdef object sides
    cdef Buffer[2][<int>CG_MAX_PAIRS] lists
    cdef double[<int>CG_MAX_RESULTS] results

    def __init__(self, n, str precision, int instruction_set, int threads=1, uintptr_t device=0):
        self.space = placed_on(<Device*>device, kernels.make_space(n, PRECISIONS[precision], threads))
        self.space.instruction_set = <InstructionSet>instruction_set
        self.space.governor.cores = threads  # however busy the machine is

    def confine(self, lower, upper):
        """Each side is a float or an array. The kernels that take a box get this one from now on."""
        self.sides, self.box = (lower, upper), &self.bounds
        if isinstance(lower, float):
            self.bounds.lower, self.bounds.low = NULL, lower
        else:
            self.bounds.lower = at(lower)
        if isinstance(upper, float):
            self.bounds.upper, self.bounds.high = NULL, upper
        else:
            self.bounds.upper = at(upper)

    cdef void** listed(self, int which, rows) except NULL:
        for index, row in enumerate(rows):
            self.lists[which][index] = at(row)
        return self.lists[which]

    def place(self, out, x, d, step):
        kernels.place(&self.space, self.box, at(out), at(x), at(d), step)

    def scale(self, out, v, factor, weights):
        kernels.scale(&self.space, at(out), at(v), factor, at(weights))

    def next_direction(self, x, d, x_trial, last_step, step, g, g_old, a, beta, theta):
        cdef Move move = Move(at(x), at(d), at(x_trial), last_step, step, self.box, at(g))
        return kernels.next_direction(&self.space, move, at(g), at(g_old), a, beta, theta)

    def measure(self, g, g_old, d, s_row=None, y_row=None):
        cdef Buffer[5] v = [at(g), at(g_old), at(d), at(s_row), at(y_row)]
        cdef Measures measures
        with nogil:  # so that callers can compete for the workers
            measures = kernels.measure_with_pair(&self.space, v[0], v[1], v[2], v[3], v[4])
        return measures

    def measure_in_box(self, g, g_old, d, s_row, y_row, x, projected, step):
        cdef BoxMeasureOperands operands = BoxMeasureOperands(
            MeasureOperands(at(g), at(g_old), at(d), at(s_row), at(y_row)), self.box, at(x), at(projected),
            step,
        )
        return measure_in_box(&self.space, &operands)

    def project_step(self, x, d, step):
        project_step(&self.space, self.box, at(x), at(d), step)

    def measure_room(self, x, g):
        return measure_room(&self.space, self.box, at(x), at(g))

    def measure_metric(self, g, g_old, z, z_old, moved=None):
        cdef Measures measures
        kernels.measure_metric(
            &self.space, &measures, MetricOperands(at(g), at(g_old), at(z), at(z_old), at(moved))
        )
        return measures.gg, measures.gy, measures.yy

    def norm(self, g, order, is_complex):
        cdef Measures measures = kernels.measure_alone(&self.space, at(g))
        return kernels.norm(&self.space, at(g), &measures, order, is_complex)

    def scaled_norm(self, x, d, radius):
        return scaled_norm(&self.space, self.box, at(x), at(d), radius)

    def grow_peaks(self, peaks, g, factor, is_set):
        grow_peaks(&self.space, PeakOperands(at(peaks), at(g), factor, is_set))

    def measure_sizes(self, sizes, g, factor):
        return measure_sizes(&self.space, sizes_of(sizes), at(g), factor)

    def rescale(self, out, sizes, g, factor):
        rescale(&self.space, at(out), sizes_of(sizes), at(g), factor)

    def set_diagonal(self, diagonal, sizes):
        set_diagonal(&self.space, at(diagonal), sizes_of(sizes))

    def scatter(self, out, sizes, g, most_rise, low_peak, first_index):
        self.space.first_index = first_index
        return scatter(&self.space, at(out), sizes_of(sizes), self.box, at(g), most_rise, low_peak)

    def learn(self, s, y, g, diagonal, s_rows, g_factor, projected=None, moved=None):
        cdef LearnOperands operands = LearnOperands(
            new_row(s[0], s[1], s[2], s[3], s[4], s[5], projected, moved),
            new_row(y[0], y[1], y[2], y[3], y[4], y[5], projected, moved),
            at(g), at(diagonal), self.listed(0, s_rows), len(s_rows), g_factor,
        )
        kernels.learn(&self.space, &operands, self.results)
        return [self.results[k] for k in range(1, CG_LEARN_ROWS + 2 * len(s_rows))]

    def project(
        self, g, y_rows, weights, r, diagonal, s, y, diagonal_is_set, applies_diagonal, g_factor, y_weight,
        s_weight, half=0, v=None, v_factor=0,
    ):
        cdef ProjectOperands operands = ProjectOperands(
            at(g), self.listed(1, y_rows), scalars(weights), at(r), at(diagonal), at(s), at(y),
            len(y_rows), diagonal_is_set, applies_diagonal, g_factor, y_weight, s_weight, self.box != NULL,
            half, at(v), v_factor,
        )
        kernels.project(&self.space, &operands, self.results)
        return [self.results[k] for k in range(1, CG_PROJECT_ROWS + len(y_rows))]

    def combine(self, x, d, x_trial, last_step, step, r, s_rows, weights, factor, projected=None):
        cdef CombineOperands operands = CombineOperands(
            Move(at(x), at(d), at(x_trial), last_step, step, self.box, at(projected)), at(r),
            self.listed(0, s_rows), scalars(weights), len(s_rows), factor,
        )
        return kernels.combine(&self.space, &operands)

    def recurse(self, g, diagonal, s_rows, y_rows, inverse_sy, stretches, r, g_factor, gamma):
        cdef RecurseOperands operands = RecurseOperands(
            at(g), at(diagonal), self.listed(0, s_rows), self.listed(1, y_rows),
            scalars(inverse_sy), scalars(stretches), at(r), len(s_rows),
            g_factor, gamma, self.box != NULL,
        )
        return kernels.recurse(&self.space, &operands)
