! Joins cgcore's solvers over an MPI communicator, as cgcore_mpi.h does for C. Compile it after cgcore.f90.
module cgcore_mpi
  use, intrinsic :: iso_c_binding
  use mpi_f08
  use cgcore
  implicit none
  private
  public :: cgcore_create_mpi

  integer, parameter :: CGCORE_MAXIMA = 3, BYTES_A_FLOAT = 4, BYTES_A_DOUBLE = 8

  ! `call cgcore_create_mpi(solver, n, comm)` makes this rank's part of a solver, with n of the variables, or none.
  ! All ranks call it. `comm` is that of mpi_f08, or the integer of `use mpi`, and is to last as long as the solver.
  interface cgcore_create_mpi
    module procedure create_by_type, create_by_integer
  end interface

  interface
    type(c_ptr) function c_create_on_ranks(n, rank, ranks, reduce, exchange, data) &
        bind(c, name="cgcore_create_on_ranks")
      import
      integer(c_intptr_t), value :: n
      integer(c_int), value :: rank, ranks
      type(c_funptr), value :: reduce, exchange
      type(c_ptr), value :: data
    end function
  end interface

contains

  subroutine create_by_type(solver, n, comm)
    type(cgcore_solver), intent(inout) :: solver
    integer, intent(in) :: n
    type(MPI_Comm), intent(in) :: comm
    type(c_ptr) :: data
    type(c_funptr) :: reduce, exchange
    integer :: rank, ranks
    call MPI_Comm_rank(comm, rank)
    call MPI_Comm_size(comm, ranks)
    data = transfer(int(comm%MPI_VAL, c_intptr_t), data)
    reduce = c_funloc(cgcore_fortran_reduce)
    exchange = c_funloc(cgcore_fortran_exchange)
    call solver%adopt(c_create_on_ranks(int(n, c_intptr_t), rank, ranks, reduce, exchange, data), int(n, c_intptr_t))
  end subroutine

  subroutine create_by_integer(solver, n, comm)
    type(cgcore_solver), intent(inout) :: solver
    integer, intent(in) :: n, comm
    call create_by_type(solver, n, MPI_Comm(comm))
  end subroutine

  type(MPI_Comm) function comm_in(data)
    type(c_ptr), intent(in) :: data
    comm_in%MPI_VAL = int(transfer(data, 0_c_intptr_t))
  end function

  subroutine merge_records(incoming, merged, records, record)
    type(c_ptr), value :: incoming, merged
    integer :: records
    type(MPI_Datatype) :: record
    real(c_double), pointer :: a(:), b(:)
    integer :: bytes
    call MPI_Type_size(record, bytes)
    call c_f_pointer(incoming, a, [records * bytes / BYTES_A_DOUBLE])
    call c_f_pointer(merged, b, shape(a))
    where (.not. b(:CGCORE_MAXIMA) > a(:CGCORE_MAXIMA)) b(:CGCORE_MAXIMA) = a(:CGCORE_MAXIMA)
    b(CGCORE_MAXIMA + 1:) = a(CGCORE_MAXIMA + 1:) + b(CGCORE_MAXIMA + 1:)
  end subroutine

  ! The values travel as one record, which MPI may not cut into pieces that would be misread.
  integer(c_int) function cgcore_fortran_reduce(values, length, data) result(failure) bind(c)
    integer(c_int), value :: length
    real(c_double), intent(inout) :: values(length)
    type(c_ptr), value :: data
    type(MPI_Datatype) :: record
    type(MPI_Op) :: operation
    call MPI_Type_contiguous(length, MPI_DOUBLE_PRECISION, record)
    call MPI_Type_commit(record)
    call MPI_Op_create(merge_records, .true., operation)
    call MPI_Allreduce(MPI_IN_PLACE, values, 1, record, operation, comm_in(data), failure)
    call MPI_Op_free(operation)
    call MPI_Type_free(record)
  end function

  ! In floats, of which every block is made.
  subroutine count_blocks(bytes, counts, starts)
    integer(c_int64_t), intent(in) :: bytes(:)
    integer, intent(out) :: counts(:), starts(:)
    integer :: rank
    counts = int(bytes / BYTES_A_FLOAT)
    starts(1) = 0
    do rank = 2, size(bytes)
      starts(rank) = starts(rank - 1) + counts(rank - 1)
    end do
  end subroutine

  integer(c_int) function cgcore_fortran_exchange(sent, sent_bytes, received, received_bytes, data) &
      result(failure) bind(c)
    real(c_float), intent(in) :: sent(*)
    real(c_float), intent(inout) :: received(*)
    integer(c_int64_t), intent(in) :: sent_bytes(*), received_bytes(*)
    type(c_ptr), value :: data
    integer, allocatable :: blocks(:, :)
    integer :: ranks
    logical :: is_ready
    call MPI_Comm_size(comm_in(data), ranks)
    allocate (blocks(ranks, 4), stat=failure)
    is_ready = failure == 0 .and. max(sum(sent_bytes(:ranks)), sum(received_bytes(:ranks))) / BYTES_A_FLOAT <= huge(0)
    call MPI_Allreduce(MPI_IN_PLACE, is_ready, 1, MPI_LOGICAL, MPI_LAND, comm_in(data))
    failure = 1
    if (.not. is_ready) return
    call count_blocks(sent_bytes(:ranks), blocks(:, 1), blocks(:, 2))
    call count_blocks(received_bytes(:ranks), blocks(:, 3), blocks(:, 4))
    call MPI_Alltoallv(sent(:sum(blocks(:, 1))), blocks(:, 1), blocks(:, 2), MPI_REAL4, &
                       received(:sum(blocks(:, 3))), blocks(:, 3), blocks(:, 4), MPI_REAL4, comm_in(data), failure)
  end function
end module
