"""A quadratic model of f in a few variables, as its slopes and curvatures along conjugate steps.

Each step is made conjugate to the earlier ones before it is measured. So a weak curvature is seen on its
own, and not as the small difference of strong ones.
"""

from libc.math cimport INFINITY, copysign, fabs
from libc.stdint cimport int64_t

from common.fields cimport Record, lack_memory, visit_array, visit_index
from vectors.kernels cimport set_element
from vectors.reserve cimport Reserve, reserved


cdef extern from *:
    # A step out of a saddle moves a variable by this share of its size.
    const double ESCAPE "0.09"
    # One whose Newton step is longer than this share of the sizes has not been reached.
    const double NOT_REACHED "1e-7"

cdef enum:
    # Measuring more would cost as much as a whole solve.
    MOST_MEASURED = 32

cdef enum:  # the vectors of a model; its rows follow
    SIZES  # of the variables; 0 for an active one
    SLOPES, CURVATURES  # along each row; the curvature is 0 where none could be seen
    MOVE  # the step in hand
    MODEL_VECTORS


cdef struct Model:
    Reserve reserve
    double* numbers
    int n, count  # of variables, and of rows


# What a model says is still to be had.
cdef struct Outlook:
    double decrease  # by Newton's step, where f curves upwards
    double length  # of that step, as a share of the sizes
    double slope  # along MOVE, which also follows what is straight or curves downwards; 0 if there is none
    bint is_convex


cdef inline int64_t model_numbers(int n) noexcept nogil:
    return (MODEL_VECTORS + 2 * n) * n


cdef inline bint open_model(Model* model, int n) noexcept nogil:
    model.numbers = <double*>reserved(&model.reserve, model_numbers(n) * sizeof(double))
    model.n, model.count = n, 0
    return model.numbers != NULL


cdef inline double* vector_of(const Model* model, int which) noexcept nogil:
    return model.numbers + which * model.n


cdef inline double* step_of(const Model* model, int row) noexcept nogil:
    return vector_of(model, MODEL_VECTORS + row)


cdef inline double* change_of(const Model* model, int row) noexcept nogil:
    """Of the gradient, over that step."""
    return vector_of(model, MODEL_VECTORS + model.n + row)


cdef inline double dot(const Model* model, const double* u, const double* v) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(model.n):
        total += u[i] * v[i]
    return total


cdef inline void add(const Model* model, double* total, double weight, const double* v) noexcept nogil:
    cdef int i
    for i in range(model.n):
        total[i] += weight * v[i]


cdef inline void multiply(const Model* model, double* v, double factor) noexcept nogil:
    cdef int i
    for i in range(model.n):
        v[i] *= factor


cdef inline double length_in(const Model* model, const double* v) noexcept nogil:
    cdef const double* size = vector_of(model, SIZES)
    cdef double longest = 0
    cdef int i
    for i in range(model.n):
        if v[i] != 0:
            longest = max(longest, fabs(v[i]) / size[i])
    return longest


cdef inline void make_conjugate(const Model* model, double* step, double* change) noexcept nogil:
    """To the rows so far that curve upwards. `change` follows, unless it is NULL."""
    cdef double weight
    cdef int row
    for row in range(model.count):
        if vector_of(model, CURVATURES)[row] > 0:
            weight = -dot(model, change_of(model, row), step) / vector_of(model, CURVATURES)[row]
            add(model, step, weight, step_of(model, row))
            if change:
                add(model, change, weight, change_of(model, row))


cdef inline void add_row(Model* model, double slope, double curvature) noexcept nogil:
    """Its step and its change are in place."""
    vector_of(model, SLOPES)[model.count], vector_of(model, CURVATURES)[model.count] = slope, curvature
    model.count += 1


cdef inline void follow_row(
    const Model* model, Outlook* outlook, int row, double weight, double change
) noexcept nogil:
    add(model, vector_of(model, MOVE), -copysign(weight, vector_of(model, SLOPES)[row]), step_of(model, row))
    outlook.slope, outlook.is_convex = outlook.slope + change, False


cdef inline Outlook look_ahead(const Model* model, double negligible) noexcept nogil:
    """Writes MOVE."""
    cdef double* move = vector_of(model, MOVE)
    cdef Outlook outlook = Outlook(0, 0, 0, True)
    cdef double slope, curvature, weight, change, best_weight = 0, best_change = 0
    cdef int row, best_row = 0
    for row in range(model.n):
        move[row] = 0
    for row in range(model.count):
        slope, curvature = vector_of(model, SLOPES)[row], vector_of(model, CURVATURES)[row]
        if curvature > 0:
            add(model, move, -slope / curvature, step_of(model, row))
            outlook.decrease += slope * (slope / curvature) / 2
    outlook.length, outlook.slope = length_in(model, move), -2 * outlook.decrease

    for row in range(model.count):
        slope, curvature = vector_of(model, SLOPES)[row], vector_of(model, CURVATURES)[row]
        if curvature > 0:
            continue
        weight = ESCAPE / length_in(model, step_of(model, row))
        if curvature and outlook.decrease > negligible and outlook.length > NOT_REACHED:
            # It is no saddle yet, so no farther than the slope leads.
            weight = min(weight, fabs(slope / curvature))
        change = weight * (weight * curvature / 2 - fabs(slope))
        if change < -negligible and curvature == 0:
            follow_row(model, &outlook, row, weight, change)
        elif change < min(-negligible, best_change):
            best_row, best_weight, best_change = row, weight, change
    if best_change < 0:  # rows that curve downwards are not conjugate, so their sum may well curve upwards
        follow_row(model, &outlook, best_row, best_weight, best_change)
    return outlook


cdef inline double least_curvature(const Model* model) noexcept nogil:
    cdef double least = INFINITY
    cdef int row
    for row in range(model.count):
        least = min(least, vector_of(model, CURVATURES)[row])
    return least


cdef inline void write_model_move(const Model* model, void* out, int64_t item_bytes) noexcept nogil:
    cdef int i
    for i in range(model.n):
        set_element(out, item_bytes, i, vector_of(model, MOVE)[i])


cdef inline void visit_model(Record* record, Model* model, int n, bint is_measuring) noexcept nogil:
    """The verdict looks at its rows again after Newton's step."""
    cdef int count = model.count
    visit_index(record, "count", &count, n - is_measuring)
    if not (count or is_measuring):
        return
    if not (model.numbers or open_model(model, n)):
        lack_memory(record, "the model of f")
        return
    model.count = count
    visit_array(record, "numbers", model.numbers, model_numbers(n), sizeof(double))
