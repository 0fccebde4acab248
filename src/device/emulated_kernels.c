/* The kernels of the emulator. The build defines CG_TABLE, CG_REAL_SIZE and CG_PAIR_SIZE. */
#include "emulator.h"

#define INLINE static inline
#define UNROLLED
#define AT(type, pointer) ((type *)cg_unveiled(pointer))

#include "elements.h"

/* So many elements stand for one thread's, whose sums are in the kernel's own precision. */
enum { RUN = 512 };

#define DEFINE_KERNEL(name, sum, sums, first_by_row)                                                       \
    static void run_##name(const cg_launch *l, double *totals)                                             \
    {                                                                                                      \
        int first = 0;                                                                                     \
        do                                                                                                 \
            for (int64_t end = l->elements; end > 0; end -= RUN) {                                         \
                sum s[(sums) + !(sums)] = {(sum)l->least};                                                 \
                for (int64_t i = end > RUN ? end - RUN : 0; i < end; i++)                                  \
                    name##_at(l, first, i, s);                                                             \
                for (int k = 0, result; k < (sums); k++)                                                   \
                    if ((result = result_of(l, first_by_row, first, k)) >= 0)                              \
                        totals[result] = merged(result, totals[result], s[k]);                             \
            }                                                                                              \
        while ((first_by_row) != 0 && l->results > (first_by_row) && (first += CG_GROUP) < l->row_count);  \
    }
#define LIST_KERNEL(name, sum, sums, first_by_row) run_##name,

CG_DEVICE_KERNELS(DEFINE_KERNEL)

cg_emulated_table CG_TABLE = {CG_DEVICE_KERNELS(LIST_KERNEL)};
