"""A full matrix for the inverse Hessian, learned by self-scaled BFGS. docs/metrics.md gives the reasons.

An update waits for the next iteration's products, so that the matrix goes through the cache once.
"""

from libc.math cimport copysign, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from common.fields cimport Record, lack_memory, reject, visit_array, visit_flag, visit_real
from common.switches cimport is_on
from directions.direction cimport Secant
from directions.memory cimport Plan, has_curvature
from directions.ring cimport DIAGONAL_ROW, INVERSE_SY, R_ROW, S, STRETCH, Y, Ring, numbers, pair_row, row
from vectors.kernels cimport Measures, Space, element_of, pair_size, real_size, set_element
from vectors.matrix_kernels cimport MatrixOperands, update_matrix
from vectors.reserve cimport Reserve, reserved


cdef extern from *:
    # The most by which one step may scale the matrix up, lest a flat stretch blow it up.
    const double MOST_SCALING "1e4"

cdef enum:
    # 2 GiB of doubles.
    LARGEST_DENSE = 16384

cdef enum:  # the vectors after the matrix; the first two are the update that waits
    WAITING_U, WAITING_S, STEP, CHANGE, GRADIENT, WITH_Y, WITH_G, DENSE_VECTORS


cdef struct Dense:
    bint is_used
    double* matrix
    int64_t n, stride
    double factor  # of the update that waits


cdef inline int64_t dense_stride(int64_t n) noexcept nogil:
    return (n + 7) & -8


cdef inline int64_t dense_bytes(int64_t n) noexcept nogil:
    return (n + DENSE_VECTORS) * dense_stride(n) * sizeof(double)


cdef inline bint open_dense(Dense* dense, Reserve* reserve, int64_t n) noexcept nogil:
    """As zeros. False if there is no memory."""
    dense[0] = Dense(False, <double*>reserved(reserve, dense_bytes(n)), n, dense_stride(n), 1)
    dense.is_used = dense.matrix != NULL
    if dense.is_used:
        memset(dense.matrix, 0, dense_bytes(n))
    return dense.is_used


cdef inline double* vector_of(const Dense* dense, int which) noexcept nogil:
    return dense.matrix + (dense.n + which) * dense.stride


cdef inline double dot(const double* u, const double* v, int64_t length) noexcept nogil:
    """`length` is a multiple of 4."""
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef int64_t i
    for i in range(0, length, 4):
        a, b = a + u[i] * v[i], b + u[i + 1] * v[i + 1]
        c, d = c + u[i + 2] * v[i + 2], d + u[i + 3] * v[i + 3]
    return (a + b) + (c + d)


cdef inline void update_dense(
    Dense* dense, Space* space, double sy, double stretch, double factor
) noexcept nogil:
    """Scale by `factor`, and learn that CHANGE leads to `stretch` times STEP, unless s.y is 0.

    WITH_G becomes the new matrix times GRADIENT.
    """
    cdef double* u = vector_of(dense, WAITING_U)
    cdef double* s = vector_of(dense, WAITING_S)
    cdef double* with_y = vector_of(dense, WITH_Y)
    cdef double* with_g = vector_of(dense, WITH_G)
    cdef const double* y = vector_of(dense, CHANGE)
    cdef const double* g = vector_of(dense, GRADIENT)
    cdef MatrixOperands operands = MatrixOperands(
        dense.matrix, u, s, y, g, with_y, with_g, dense.factor, dense.stride
    )
    cdef int64_t i, length = dense.stride
    update_matrix(space, &operands)
    dense.factor = factor
    if sy == 0:
        memset(u, 0, length * sizeof(double))
        return
    memcpy(s, vector_of(dense, STEP), length * sizeof(double))
    cdef double along_s = (stretch + factor * dot(y, with_y, length) / sy) / (2 * sy), along_y = factor / sy
    for i in range(length):
        u[i] = along_s * s[i] - along_y * with_y[i]
    cdef double sg = dot(s, g, length), ug = dot(u, g, length)
    for i in range(length):
        with_g[i] = factor * with_g[i] + (sg * u[i] + ug * s[i])


cdef inline void fill_from_pairs(Dense* dense, const Ring* ring, Space* space) noexcept nogil:
    """Make a matrix of zeros the one that the pairs stand for."""
    cdef int64_t i, size = pair_size(space.precision)
    cdef int index
    for i in range(dense.n):
        dense.matrix[i * (dense.stride + 1)] = ring.state.gamma * (
            element_of(row(ring, DIAGONAL_ROW), size, i) if ring.state.applies_diagonal else 1
        )
    for index in range(ring.state.count):
        for i in range(dense.n):
            vector_of(dense, STEP)[i] = element_of(pair_row(ring, index, S), size, i)
            vector_of(dense, CHANGE)[i] = element_of(pair_row(ring, index, Y), size, i)
        update_dense(dense, space, 1 / numbers(ring, index)[INVERSE_SY], numbers(ring, index)[STRETCH], 1)


cdef inline void plan_by_matrix(
    Dense* dense, const Ring* ring, Space* space, const Secant* secant, double curvature, Plan* plan
) noexcept nogil:
    """Learn from the step. `curvature` is s.inv(H)s over the square of its length along the line."""
    cdef const Measures* m = secant.plain
    cdef int64_t i, size = real_size(space.precision)
    cdef bint learns = has_curvature(secant)
    cdef bint is_boxed = secant.domain.box != NULL
    cdef double s_factor = 1 / sqrt(m.dd), y_factor = 1 / sqrt(m.yy)
    cdef double g_size = sqrt(m.gg), g_factor = 1 / g_size
    cdef double* s = vector_of(dense, STEP)
    cdef double* y = vector_of(dense, CHANGE)
    cdef double* g = vector_of(dense, GRADIENT)
    cdef double* with_g = vector_of(dense, WITH_G)
    cdef double slope, longest = 0, factor = 1
    for i in range(dense.n):
        slope, s[i], y[i] = element_of(secant.g, size, i), 0, 0
        g[i] = slope * g_factor
        if learns and not (
            is_boxed and (slope == 0 and copysign(1, slope) < 0 or element_of(secant.d, size, i) == 0)
        ):
            s[i] = s_factor * element_of(secant.d, size, i)
            y[i] = y_factor * (slope - element_of(secant.g_old, size, i))
    if learns and is_on("self_scaling"):
        # BFGS soon corrects a matrix that is too large, and only slowly one that is too small.
        factor = min(max(secant.step * curvature / m.dy, 1), MOST_SCALING)
    update_dense(
        dense, space, m.dy * s_factor * y_factor if learns else 0, secant.step * y_factor / s_factor, factor
    )

    for i in range(dense.n):
        longest = max(longest, fabs(with_g[i]))
    for i in range(dense.n):
        set_element(row(ring, R_ROW), pair_size(space.precision), i, with_g[i] / longest)
    plan.count, plan.factor = 0, -g_size * longest
    plan.slope = -m.gg * dot(g, with_g, dense.stride)


cdef inline void visit_dense(
    Record* record, Dense* dense, Reserve* reserve, int64_t n, bint may_use
) noexcept nogil:
    cdef bint is_used = dense.is_used
    visit_flag(record, "is_used", &is_used)
    if not is_used:
        return
    if not may_use:
        reject(record, "its full matrix does not fit its options")
        return
    if not (dense.is_used or open_dense(dense, reserve, n)):
        lack_memory(record, "a full matrix")
        return
    visit_real(record, "factor", &dense.factor)
    visit_array(record, "rows", dense.matrix, (n + 2) * dense.stride, sizeof(double))
