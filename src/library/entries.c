/* The functions of cgcore.h. The library exports them, and the Python package hands out their table. */
#include "entries.h"

#include <stdatomic.h>

#include "system.h"

/* A solver begins with room for its caller's traps, so that it can release them around a callback. */
#define FIRST_OF(first, ...) first
#define FIRST(...) FIRST_OF(__VA_ARGS__, 0)
#define SOLVER_IN(arguments) _Generic(FIRST arguments, cgcore_solver *: FIRST arguments, default: NULL)

#define DEFINE(type, name, failure, parameters, arguments) \
    type cgcore_##name parameters \
    { \
        cg_traps spare, *traps = (cg_traps *)SOLVER_IN(arguments); \
        traps = traps ? traps : &spare; \
        cg_hold_traps(traps); \
        type returned = c_##name arguments; \
        cg_release_traps(traps); \
        return returned; \
    }
#define DEFINE_PROCEDURE(name) \
    void cgcore_##name(cgcore_solver *solver) { c_##name(solver); }

CGCORE_FUNCTIONS_(DEFINE, DEFINE_PROCEDURE)

#define LIST(type, name, failure, parameters, arguments) cgcore_##name,
#define LIST_PROCEDURE(name) cgcore_##name,

const cgcore_functions_ cg_functions = {CGCORE_API_VERSION, CGCORE_FUNCTIONS_(LIST, LIST_PROCEDURE)};

int cgcore_api_version(void) { return CGCORE_API_VERSION; }

cgcore_transform cg_offered_transform;
void (*cg_forget_transform)(void *kept);

void cgcore_offer_transform_(cgcore_transform function, void (*forget)(void *kept))
{
    cg_offered_transform = function;
    cg_forget_transform = forget;
}

void cg_run_once(void (*function)(void))
{
    static atomic_int has_begun, has_ended;
    if (!has_ended && !atomic_exchange(&has_begun, 1)) {
        function();
        has_ended = 1;
    }
    while (!has_ended)
        cg_yield();
}
