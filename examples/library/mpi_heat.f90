! The plate of ../mpi_heat.py, with the filter. Each rank holds a strip of the grid's last dimension.
!
!   mpif90 -O2 $(cgcore config --fortran --mpi) mpi_heat.f90 $(cgcore config --libs --fftw) -o mpi_heat
!   mpiexec -n 2 ./mpi_heat 512
program mpi_heat
  use, intrinsic :: iso_fortran_env, only: real64
  use mpi_f08
  use cgcore
  use cgcore_mpi
  implicit none
  type(cgcore_solver) :: solver
  real(real64), allocatable :: u(:, :), g(:, :), source(:, :), framed(:, :)
  real(real64) :: cell_area, share
  integer :: side, rank, ranks, holders, first, rows, above, below, i, j
  character(16) :: argument

  call MPI_Init()
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks)
  side = 128
  call get_command_argument(1, argument)
  if (argument /= "") read (argument, *) side

  ! Ranks beyond the number of rows hold none.
  holders = min(ranks, side)
  first = min(side * rank / holders, side)
  rows = min(side * (rank + 1) / holders, side) - first
  above = merge(rank - 1, MPI_PROC_NULL, 0 < rank .and. rank < holders)
  below = merge(rank + 1, MPI_PROC_NULL, rank + 1 < holders)
  cell_area = 1 / real(side + 1, real64)**2
  allocate (u(side, rows), g(side, rows), source(side, rows), framed(0:side + 1, 0:rows + 1))
  do concurrent (j=1:rows, i=1:side)
    source(i, j) = 400 * exp(-30 * (((first + j) / (side + 1d0) - 0.4d0)**2 + (i / (side + 1d0) - 0.6d0)**2))
  end do
  u = 0
  framed = 0

  call cgcore_create_mpi(solver, size(u), MPI_COMM_WORLD)
  call solver%set("gtol_rel", 1d-8)
  call solver%set("threads", 1)
  call solver%set_grid(shape(u))
  call solver%start(u)
  do while (solver%ask(u))
    call evaluate()
    call solver%tell(share, g)
  end do

  if (rank == 0) then
    print "(a)", solver%message()
    if (solver%status() /= CGCORE_ERROR) then
      print "(a, i0, a, f0.10, a, i0)", "ranks: ", ranks, ", energy: ", solver%value(), ", calls: ", solver%count("nfev")
    end if
  end if
  call MPI_Finalize()
  if (solver%status() /= CGCORE_CONVERGED) error stop 1
  call solver%destroy()

contains

  ! This rank's share of the energy, and its rows of the gradient.
  subroutine evaluate()
    framed(1:side, 1:rows) = u
    call pass_row(1, above, rows + 1, below)
    call pass_row(rows, below, 0, above)
    g = 4 * u - framed(1:side, :rows - 1) - framed(1:side, 2:) - framed(:side - 1, 1:rows) - framed(2:, 1:rows)
    share = sum(u * (g / 2 + cell_area * (u**3 / 4 - source)))
    g = g + cell_area * (u**3 - source)
  end subroutine

  subroutine pass_row(sent, receiver, received, sender)
    integer, intent(in) :: sent, receiver, received, sender
    call MPI_Sendrecv(framed(:, sent), side + 2, MPI_DOUBLE_PRECISION, receiver, 0, framed(:, received), side + 2, &
                      MPI_DOUBLE_PRECISION, sender, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE)
  end subroutine
end program
