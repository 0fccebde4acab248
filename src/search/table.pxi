# The table of line searches, and how each chooses its first trial.

from libc.math cimport fabs, sqrt
from libc.string cimport strcpy

from common.parameters cimport NAME_BYTES, Conflict, same_name
from search.backtracking cimport armijo, grippo_lucidi, lipschitz_armijo
from search.bracketing cimport approximate_wolfe, cubic, exact, strong_wolfe, wolfe
from search.line cimport Judge, Line, SearchValues
from search.searches cimport FIRST_STEP_CHOICES, LastStep, Opening, Search

FIRST_STEPS = ("default", "slope-ratio", "norm-ratio", "quadratic", "unit")
cdef char[<int>FIRST_STEP_CHOICES][NAME_BYTES] first_step_names
for position, spelling in enumerate(FIRST_STEPS):
    strcpy(first_step_names[position], spelling.encode())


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
cdef int search_count = 0
cdef SearchValues no_search_values
cdef list search_fields = list(<object>no_search_values)
SEARCHES = []


cdef const Search* find_search(const char* name) noexcept nogil:
    cdef int index
    for index in range(search_count):
        if same_name(name, search_table[index].signature.name):
            return &search_table[index]
    return NULL


cdef int add_search(
    str name, Judge function, Opening opening, str summary, dict parameters,
    Conflict conflict=NULL,
) except -1:
    global search_count
    if search_count == MAX_SEARCHES:
        raise OverflowError("raise MAX_SEARCHES")
    cdef Search* search = &search_table[search_count]
    search_count += 1
    SEARCHES.append(declare(&search.signature, name, summary, parameters, search_fields))
    search.signature.conflict = conflict
    search.judge, search.opening, search.is_guarded = function, opening, function == approximate_wolfe
    return 0


WOLFE = {"c1": (1e-4, FRACTION), "c2": (0.1, FRACTION)}
EPSILON = {"epsilon": (1e-9, "[0, 1)")}

add_search(
    "approximate-wolfe", approximate_wolfe, as_guessed,
    "Wolfe's conditions, with slopes deciding where rounding hides the decrease",
    {"c1": (1e-4, "(0, 0.5)"), "c2": (0.9, FRACTION), **EPSILON, "aim": (0.1, "(0, inf]")}, c1_below_c2,
)
add_search(
    "strong-wolfe", strong_wolfe, as_guessed, "Enough decrease, and a small slope of either sign", WOLFE,
    c1_below_c2,
)
add_search(
    "wolfe", wolfe, as_guessed, "Enough decrease, and a slope that has risen enough", WOLFE, c1_below_c2
)
add_search(
    "armijo", armijo, stretched, "Backtracking until f decreases enough",
    {"c1": (1e-4, FRACTION), "rho": (0.5, FRACTION), "stretch": (2.0, POSITIVE)},
)
add_search("exact", exact, as_guessed, "The line's minimiser, to rounding", EPSILON)
add_search(
    "grippo-lucidi", grippo_lucidi, by_slope, "Backtracking until the next direction descends too",
    {"tau": (1.5, POSITIVE), "rho": (0.5, FRACTION), "c1": (0.25, FRACTION),
     "c2": (1.5, "(1, inf)"), "delta": (0.01, POSITIVE)},
)
add_search("cubic", cubic, by_davidon, "Davidon's doubling and cubic interpolation", {})
add_search(
    "lipschitz-armijo", lipschitz_armijo, by_lipschitz,
    "Belloufi and Benzine's search from a Lipschitz estimate, repaired",
    {"mu": (0.25, "(0, 0.5)"), "rho": (0.75, FRACTION), "c": (0.75, "[0.5, 1)"),
     "L0": (1.0, POSITIVE), "estimate": (1, "[1, 3]")},
)

WITH_OWN_FIRST_STEP = [
    SEARCHES[index]["name"] for index in range(search_count)
    if search_table[index].opening != as_guessed and search_table[index].opening != stretched
]
