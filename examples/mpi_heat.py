"""The steady temperature of a heated plate that radiates, on any number of ranks.

    mpiexec -n 2 python examples/mpi_heat.py --size 256

It solves -Δu + u³ = q on the unit square, with u = 0 on the edge, by minimising the energy
∫ |∇u|²/2 + u⁴/4 - q u. Each rank holds a strip of the grid's rows.
"""

import argparse
import resource

import numpy as np
from mpi4py import MPI

import cgcore


class Strip:
    """One rank's rows of a size × size grid. Ranks beyond the number of rows hold none."""

    def __init__(self, size, comm):
        rank, holders = comm.Get_rank(), min(comm.Get_size(), size)
        first, end = (min(size * index // holders, size) for index in (rank, rank + 1))
        self.comm = comm
        self.above = rank - 1 if 0 < rank < holders else MPI.PROC_NULL
        self.below = rank + 1 if rank + 1 < holders else MPI.PROC_NULL
        self.cell_area = 1 / (size + 1) ** 2
        axis = np.arange(1, size + 1) / (size + 1)
        self.source = 400 * np.exp(-30 * ((axis[first:end, None] - 0.4) ** 2 + (axis - 0.6) ** 2))
        # The strip, framed by the neighbours' rows or by the cold edge.
        self.framed = np.zeros((end - first + 2, size + 2))

    def energy(self, u):
        """This rank's share of the energy, and its rows of the gradient."""
        framed = self.framed
        framed[1:-1, 1:-1] = u
        self.comm.Sendrecv(framed[1], dest=self.above, recvbuf=framed[-1], source=self.below)
        self.comm.Sendrecv(framed[-2], dest=self.below, recvbuf=framed[0], source=self.above)
        flux = 4 * u - framed[:-2, 1:-1] - framed[2:, 1:-1] - framed[1:-1, :-2] - framed[1:-1, 2:]
        radiation = u * u * u
        # Summed by parts, the energy of the links between points is u·flux/2, so no link counts twice.
        share = np.sum(u * (flux / 2 + self.cell_area * (radiation / 4 - self.source)))
        return share, flux + self.cell_area * (radiation - self.source)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=128, help="points along a side")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--maxfev", type=int, help="stop after this many calls, for timing")
    parser.add_argument("--out", help="a .npy file for the temperatures")
    options = parser.parse_args()

    comm = MPI.COMM_WORLD
    strip = Strip(options.size, comm)
    comm.Barrier()
    began = MPI.Wtime()
    result = cgcore.minimize(
        strip.energy, np.zeros_like(strip.source), jac=True, method=options.method, gtol_rel=1e-8,
        maxfev=options.maxfev, threads=1, comm=comm,
    )  # fmt: skip
    seconds = MPI.Wtime() - began

    kilobytes = comm.reduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, MPI.MAX)  # as Linux counts
    strips = comm.gather(result.x) if options.out else None
    if comm.Get_rank() == 0:
        print(result.message)
        print(
            f"ranks: {comm.Get_size()}, energy: {result.fun:.10f}, calls: {result.nfev}, "
            f"seconds: {seconds:.2f}, ms a call: {1e3 * seconds / result.nfev:.2f}, "
            f"most MB on a rank: {kilobytes / 1e3:.0f}"
        )
        if options.out:
            np.save(options.out, np.vstack(strips))


if __name__ == "__main__":
    main()
