# The table of line searches, and how each chooses its first trial.

from libc.math cimport INFINITY, fabs, sqrt

from common.parameters cimport Conflict, same_name
from search.backtracking cimport armijo, grippo_lucidi, lipschitz_armijo
from search.bracketing cimport approximate_wolfe, cubic, exact, strong_wolfe, wolfe
from search.line cimport Judge, Line, SearchValues
from search.searches cimport FIRST_STEP_CHOICES, LastStep, Opening, Search

ctypedef const char* Name
cdef Name[<int>FIRST_STEP_CHOICES] first_step_names


cdef int find_first_step(const char* name) noexcept nogil:
    cdef int index
    for index in range(<int>FIRST_STEP_CHOICES):
        if same_name(name, first_step_names[index]):
            return index
    return -1


cdef double as_guessed(
    const Line* line, const LastStep* last, double guess, const SearchValues* c
) noexcept nogil:
    return guess


cdef double stretched(
    const Line* line, const LastStep* last, double guess, const SearchValues* c
) noexcept nogil:
    return c.stretch * guess


cdef double by_davidon(
    const Line* line, const LastStep* last, double guess, const SearchValues* c
) noexcept nogil:
    return min(1, fabs(2 * line.f0 / line.slope0)) if line.f0 != 0 else 1


cdef double by_slope(
    const Line* line, const LastStep* last, double guess, const SearchValues* c
) noexcept nogil:
    return -c.tau * line.slope0 / line.dd


cdef double by_lipschitz(
    const Line* line, const LastStep* last, double guess, const SearchValues* c
) noexcept nogil:
    cdef double least_descent = c.c, lipschitz = 0
    if last.step > 0:
        if c.estimate == 1:
            lipschitz = sqrt(last.yy / last.dd) / last.step
        elif c.estimate == 3:
            lipschitz = last.dy / last.dd / last.step
        elif last.dy > 0:
            lipschitz = last.yy / last.dy / last.step
    return (1 - least_descent) * -line.slope0 / (max(c.L0, lipschitz) * line.dd)


cdef const char* c1_below_c2(const void* values) noexcept nogil:
    cdef const SearchValues* c = <const SearchValues*>values
    if c.c1 < c.c2:
        return NULL
    return "c1 must be less than c2"


cdef enum:
    MAX_SEARCHES = 16

cdef Search[MAX_SEARCHES] search_table
cdef int search_count
cdef SearchValues search_fields


cdef const Search* find_search(const char* name) noexcept nogil:
    cdef int index
    for index in range(search_count):
        if same_name(name, search_table[index].signature.name):
            return &search_table[index]
    return NULL


cdef void add_search(
    const char* name, Judge function, Opening opening, const char* summary, Conflict conflict=NULL
) noexcept nogil:
    cdef Search* search = &search_table[next_index(&search_count, MAX_SEARCHES)]
    declare(&search.signature, name, summary, &search_fields)
    search.signature.conflict = conflict
    search.judge, search.opening, search.is_guarded = function, opening, function == approximate_wolfe


cdef void fill_search_table() noexcept nogil:
    cdef const SearchValues* c = &search_fields
    first_step_names[:] = ["default", "slope-ratio", "norm-ratio", "quadratic", "unit"]

    add_search(
        "approximate-wolfe", approximate_wolfe, as_guessed,
        "Wolfe's conditions, with slopes deciding where rounding hides the decrease", c1_below_c2,
    )
    takes("c1", &c.c1, 1e-4, "(", 0, 0.5, ")")
    takes("c2", &c.c2, 0.9, "(", 0, 1, ")")
    takes("epsilon", &c.epsilon, 1e-9, "[", 0, 1, ")")
    takes("aim", &c.aim, 0.1, "(", 0, INFINITY, "]")
    add_search(
        "strong-wolfe", strong_wolfe, as_guessed,
        "Enough decrease, and a small slope of either sign", c1_below_c2,
    )
    takes("c1", &c.c1, 1e-4, "(", 0, 1, ")")
    takes("c2", &c.c2, 0.1, "(", 0, 1, ")")
    add_search("wolfe", wolfe, as_guessed, "Enough decrease, and a slope that has risen enough", c1_below_c2)
    takes("c1", &c.c1, 1e-4, "(", 0, 1, ")")
    takes("c2", &c.c2, 0.1, "(", 0, 1, ")")
    add_search("armijo", armijo, stretched, "Backtracking until f decreases enough")
    takes("c1", &c.c1, 1e-4, "(", 0, 1, ")")
    takes("rho", &c.rho, 0.5, "(", 0, 1, ")")
    takes("stretch", &c.stretch, 2, "(", 0, INFINITY, ")")
    add_search("exact", exact, as_guessed, "The line's minimiser, to rounding")
    takes("epsilon", &c.epsilon, 1e-9, "[", 0, 1, ")")
    add_search("grippo-lucidi", grippo_lucidi, by_slope, "Backtracking until the next direction descends too")
    takes("tau", &c.tau, 1.5, "(", 0, INFINITY, ")")
    takes("rho", &c.rho, 0.5, "(", 0, 1, ")")
    takes("c1", &c.c1, 0.25, "(", 0, 1, ")")
    takes("c2", &c.c2, 1.5, "(", 1, INFINITY, ")")
    takes("delta", &c.delta, 0.01, "(", 0, INFINITY, ")")
    add_search("cubic", cubic, by_davidon, "Davidon's doubling and cubic interpolation")
    add_search(
        "lipschitz-armijo", lipschitz_armijo, by_lipschitz,
        "Belloufi and Benzine's search from a Lipschitz estimate, repaired",
    )
    takes("mu", &c.mu, 0.25, "(", 0, 0.5, ")")
    takes("rho", &c.rho, 0.75, "(", 0, 1, ")")
    takes("c", &c.c, 0.75, "[", 0.5, 1, ")")
    takes("L0", &c.L0, 1, "(", 0, INFINITY, ")")
    takes("estimate", &c.estimate, 1, "[", 1, 3, "]", is_whole=True)
