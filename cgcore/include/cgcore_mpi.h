/* Joins cgcore's solvers over an MPI communicator. It is compiled with your program, so it suits any MPI. */
#ifndef CGCORE_MPI_H
#define CGCORE_MPI_H

#include "cgcore.h"

#include <limits.h>
#include <mpi.h>
#include <stdlib.h>

static inline MPI_Comm cgcore_comm_in_(void *data) { return MPI_Comm_f2c((MPI_Fint)(intptr_t)data); }

static inline void cgcore_merge_(void *incoming, void *merged, int *records, MPI_Datatype *record)
{
    const double *a = (const double *)incoming;
    double *b = (double *)merged;
    int bytes;
    (void)records; /* there is one */
    MPI_Type_size(*record, &bytes);
    for (int k = 0; k < bytes / (int)sizeof(double); k++)
        b[k] = k >= CGCORE_MAXIMA ? a[k] + b[k] : b[k] > a[k] ? b[k] : a[k];
}

/* The values travel as one record, which MPI may not cut into pieces that would be misread. */
static inline int cgcore_reduce_(double *values, int count, void *data)
{
    MPI_Datatype record;
    MPI_Op merge;
    if (MPI_Type_contiguous(count, MPI_DOUBLE, &record) || MPI_Type_commit(&record) ||
        MPI_Op_create(cgcore_merge_, 1, &merge))
        return 1;
    const int failure = MPI_Allreduce(MPI_IN_PLACE, values, 1, record, merge, cgcore_comm_in_(data));
    MPI_Op_free(&merge);
    MPI_Type_free(&record);
    return failure;
}

/* In floats, of which every block is made. Returns whether they are few enough for MPI's counts. */
static inline int cgcore_count_blocks_(const int64_t *bytes, int ranks, int *counts, int *starts)
{
    int64_t end = 0;
    for (int rank = 0; rank < ranks; rank++) {
        starts[rank] = (int)end;
        counts[rank] = (int)(bytes[rank] / (int64_t)sizeof(float));
        end += bytes[rank] / (int64_t)sizeof(float);
    }
    return end <= INT_MAX;
}

static inline int cgcore_exchange_(const void *sent, const int64_t *sent_bytes, void *received,
                                   const int64_t *received_bytes, void *data)
{
    MPI_Comm comm = cgcore_comm_in_(data);
    int ranks;
    MPI_Comm_size(comm, &ranks);
    int *out = (int *)malloc(4 * sizeof(int) * (size_t)ranks), *in = out ? out + 2 * ranks : NULL;
    int is_ready = out && cgcore_count_blocks_(sent_bytes, ranks, out, out + ranks) &&
                   cgcore_count_blocks_(received_bytes, ranks, in, in + ranks);
    const int failure =
        MPI_Allreduce(MPI_IN_PLACE, &is_ready, 1, MPI_INT, MPI_LAND, comm) || !is_ready ||
        MPI_Alltoallv(sent, out, out + ranks, MPI_FLOAT, received, in, in + ranks, MPI_FLOAT, comm);
    free(out);
    return failure;
}

/* This rank's part of a solver, with n of the variables, or none. All ranks of `comm` call it, and all get NULL if
 * it fails on one. The communicator is to last as long as the solver. */
static inline cgcore_solver *cgcore_create_mpi(intptr_t n, MPI_Comm comm)
{
    int rank, ranks;
    if (comm == MPI_COMM_NULL || MPI_Comm_rank(comm, &rank) || MPI_Comm_size(comm, &ranks))
        return NULL;
    void *data = (void *)(intptr_t)MPI_Comm_c2f(comm);
    return cgcore_create_on_ranks(n, rank, ranks, cgcore_reduce_, cgcore_exchange_, data);
}

#endif
