/* What entries.c and the Cython half of the C interface share. */
#ifndef CG_ENTRIES_H
#define CG_ENTRIES_H

#define CGCORE_STANDALONE
#include "cgcore.h"

/* The core computes with infinities and NaNs, so the caller's traps are masked while it runs. Releasing them also
 * puts the caller's flags back. */
#if defined(__x86_64__) && !defined(_WIN32)
#include <xmmintrin.h>

/* Nothing here uses the x87 unit, whose environment takes longer to save than a small iteration. */
typedef unsigned cg_traps;

static inline void cg_hold_traps(cg_traps *traps)
{
    *traps = _mm_getcsr();
    if (~*traps & _MM_MASK_MASK)
        _mm_setcsr(*traps | _MM_MASK_MASK);
}

static inline void cg_release_traps(const cg_traps *traps)
{
    if (_mm_getcsr() != *traps)
        _mm_setcsr(*traps);
}
#else
#include <fenv.h>

typedef fenv_t cg_traps;
static inline void cg_hold_traps(cg_traps *traps) { feholdexcept(traps); }
static inline void cg_release_traps(const cg_traps *traps) { fesetenv(traps); }
#endif

/* Each cgcore_NAME is c_NAME with the traps held. */
#define CG_DECLARE(type, name, failure, parameters, arguments) type c_##name parameters;
#define CG_DECLARE_PROCEDURE(name) void c_##name(cgcore_solver *);
CGCORE_FUNCTIONS_(CG_DECLARE, CG_DECLARE_PROCEDURE)

extern const cgcore_functions_ cg_functions;

/* See cgcore_offer_transform_. */
extern cgcore_transform cg_offered_transform;
extern void (*cg_forget_transform)(void *kept);

/* The first caller in the process runs the function, and the others wait for that. */
void cg_run_once(void (*function)(void));

#endif
