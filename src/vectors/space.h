/* Where a solve's vectors lie, and who makes the passes over them. */
#ifndef CG_SPACE_H
#define CG_SPACE_H

#include "passes.h"

/* A reduction between processes carries this many maxima first, and sums after them. */
enum { CG_REDUCED_MAXIMA = 3 };

typedef enum { CG_BASELINE, CG_AVX2, CG_INSTRUCTION_SETS } cg_instruction_set;

/* What the ranks have to tell each other. It travels with the next reduction, which saves a collective. */
typedef struct {
    double failed_rank, out_of_time; /* maxima */
    double value;                    /* a sum */
} cg_rank_news;

/* See governor.h. It starts as zeros. */
typedef struct {
    int cores, usable_cores; /* that were found idle, and of how many */
    double watch_start, others_at_start, elapsed, worked, rest;
} cg_governor;

typedef struct cg_space cg_space;

/* One that fails does so for good. It then sets `news.failed_rank`, and its results are NaN. */
typedef struct {
    void (*pass)(cg_space *space, cg_kernel kernel, const void *operands, int64_t n, double *results, int count);
    void *(*allocate)(cg_space *space, int64_t bytes); /* zeros, or NULL */
    void (*release)(cg_space *space, void *block);
    void (*clear)(cg_space *space, void *start, int64_t bytes);
    /* From the host's memory and to it. They return 0, once that memory is the caller's again. */
    int (*copy_in)(cg_space *space, void *to, const void *from, int64_t bytes);
    int (*copy_out)(cg_space *space, void *to, const void *from, int64_t bytes);
    int is_addressable;    /* any code may read its vectors, so there may be work that is no pass */
    int64_t tile_elements; /* that the filter is to transform at a time */
} cg_back_end;

extern const cg_back_end cg_host;

struct cg_space {
    int64_t n; /* on this process */
    cg_precision precision;
    const cg_back_end *back_end;
    void *device; /* the back end's own */

    cg_instruction_set instruction_set;
    int threads; /* at most; 0 leaves it to allowance.h */
    cg_governor governor;

    void (*reduce)(void *context, double *values, int count); /* NULL on a single process */
    /* Sends each process its block of `sent`, and joins theirs in `received`, in order. It returns 0. */
    int (*exchange)(void *context, const void *sent, const int64_t *sent_bytes, void *received,
                    const int64_t *received_bytes);
    void *reduce_context; /* for both */
    int rank, ranks;
    cg_rank_news news;
    int64_t first_index; /* of this process's elements, among those of all */
};

/* The two halves of a pass: on this process, and the reduction between processes, if there are several. */
static inline void cg_pass_here(cg_space *space, cg_kernel kernel, const void *operands, double *results, int count)
{
    space->back_end->pass(space, kernel, operands, space->n, results, count);
}
void cg_reduce(cg_space *space, double *results, int count);

/* Run a kernel over the whole space and put `count` results, if any, in `results`. */
static inline void cg_pass(cg_space *space, cg_kernel kernel, const void *operands, double *results, int count)
{
    cg_pass_here(space, kernel, operands, results, count);
    if (space->reduce)
        cg_reduce(space, results, count);
}

/* On the host, and one process: the kernel whose blocks are the rows of a matrix. */
static inline void cg_pass_over_matrix(cg_space *space, const cg_matrix_operands *operands)
{
    space->back_end->pass(space, CG_UPDATE_MATRIX, operands, space->n * operands->stride, 0, 0);
}

/* Do work on so many elements that is no pass, in at most `most` shares, each in a thread. */
typedef void cg_share(void *context, int index, int count);
void cg_share_work(cg_space *space, int64_t elements, int most, cg_share *share, void *context);

/* Sum `count` values over the processes. There is to be room for CG_REDUCED_MAXIMA more before them. */
void cg_reduce_sums(cg_space *space, double *sums, int count);

/* Reduce the ranks' news alone. */
void cg_share_news(cg_space *space);

int cg_can_run(cg_instruction_set instruction_set);

#endif
