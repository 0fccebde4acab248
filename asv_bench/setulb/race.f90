! cgcore beside `setulb`, both by reverse communication. Neither's own test ends a run: each is stopped at its first
! call that has made all but a small share of the possible decrease.
program race
  use, intrinsic :: iso_fortran_env, only: int64, real64
  use cgcore
  implicit none
  integer, parameter :: PAIRS = 10, MOST_CALLS = 50000, CHAIN = 1, SCALES = 2, HEAT = 3, OBSTACLE = 4
  integer, parameter :: SETULB_ITSELF = 1, FLAT = 2, ON_A_GRID = 3
  real(real64), parameter :: SHARE_LEFT = 1d-9
  character(*), parameter :: NAMES(4) = [character(18) :: "Chained Rosenbrock", "Uneven scales", "Heated plate", &
                                                          "Plate under a lid"]
  real(real64), allocatable :: x0(:), x(:), g(:), upper(:), given(:)
  real(real64) :: f, lowest, goal
  integer :: side, timings, problem, n, calls

  side = argument(1)
  timings = argument(2)
  print "(a)", "| Problem | n | `setulb`: calls | seconds | cgcore: calls | seconds | With `set_grid`: calls | seconds |"
  print "(a)", "|---|--:|--:|--:|--:|--:|--:|--:|"
  do problem = 1, size(NAMES)
    call set_up()
    write (*, "(3a, i0, a)", advance="no") "| ", trim(NAMES(problem)), " | ", n, " |"
    call report(SETULB_ITSELF)
    call report(FLAT)
    if (problem >= HEAT) call report(ON_A_GRID)
    print "(a)", trim(merge("    ", " | |", problem >= HEAT))
  end do

contains

  integer function argument(position)
    integer, intent(in) :: position
    character(16) :: text
    call get_command_argument(position, text)
    read (text, *) argument
  end function

  subroutine set_up()
    real(real64) :: first
    integer :: k
    n = merge(4 * side, side**2, problem == CHAIN)
    x0 = [(merge(0d0, 0.3d0 * sin(real(k, real64)), problem >= HEAT), k=1, n)]
    x = x0
    g = x
    upper = spread(merge(2d0, huge(f), problem == OBSTACLE), 1, n)
    if (problem == SCALES) then
      given = [(1d4**modulo(k * 0.6180339887d0, 1d0), k=1, n)]
    else
      given = [(400 * exp(-30 * (((k / side + 1) / (side + 1d0) - 0.4d0)**2 &
                                 + ((mod(k, side) + 1) / (side + 1d0) - 0.6d0)**2)), k=0, n - 1)]
    end if
    goal = -huge(f)
    lowest = huge(f)
    call evaluate()
    first = f
    call solve(problem >= HEAT, 1d-11)
    goal = lowest + SHARE_LEFT * (first - lowest)
  end subroutine

  subroutine evaluate()
    real(real64) :: bend
    integer :: k
    select case (problem)
    case (CHAIN)
      f = 0
      g = 0
      do k = 1, n - 1
        bend = x(k + 1) - x(k)**2
        f = f + 100 * bend**2 + (1 - x(k))**2
        g(k) = g(k) - 400 * x(k) * bend - 2 * (1 - x(k))
        g(k + 1) = 200 * bend
      end do
    case (SCALES)
      f = sum(given * (x - 1)**2 / 2 + (x - 1)**4 / 4)
      g = given * (x - 1) + (x - 1)**3
    case default
      call evaluate_plate(x, g, given)
    end select
    calls = calls + 1
    lowest = min(lowest, f)
  end subroutine

  ! That of examples/mpi_heat.py.
  subroutine evaluate_plate(u, flux, source)
    real(real64), intent(in) :: u(side, side), source(side, side)
    real(real64), intent(out) :: flux(side, side)
    real(real64) :: cell_area
    cell_area = 1 / (side + 1d0)**2
    flux = 4 * u
    flux(2:, :) = flux(2:, :) - u(:side - 1, :)
    flux(:side - 1, :) = flux(:side - 1, :) - u(2:, :)
    flux(:, 2:) = flux(:, 2:) - u(:, :side - 1)
    flux(:, :side - 1) = flux(:, :side - 1) - u(:, 2:)
    f = sum(u * (flux / 2 + cell_area * (u**3 / 4 - source)))
    flux = flux + cell_area * (u**3 - source)
  end subroutine

  subroutine report(entrant)
    integer, intent(in) :: entrant
    integer(int64) :: began, ended, rate, fewest
    integer :: timing
    fewest = huge(fewest)
    do timing = 1, timings
      x = x0
      calls = 0
      call system_clock(began, rate)
      if (entrant == SETULB_ITSELF) call solve_by_setulb()
      if (entrant /= SETULB_ITSELF) call solve(entrant == ON_A_GRID, 0d0)
      call system_clock(ended)
      fewest = min(fewest, ended - began)
    end do
    if (f <= goal) write (*, "(a, i0, a, f7.3, a)", advance="no") " ", calls, " |", real(fewest, real64) / rate, " |"
    if (f > goal) write (*, "(a)", advance="no") " failed | |"
  end subroutine

  subroutine solve(has_grid, tolerance)
    logical, intent(in) :: has_grid
    real(real64), intent(in) :: tolerance
    type(cgcore_solver) :: solver
    call solver%create(n)
    call solver%set("gtol", 0)
    call solver%set("gtol_rel", tolerance)
    call solver%set("maxfev", MOST_CALLS)
    if (problem == OBSTACLE) call solver%set_bounds(upper=upper)
    if (has_grid) call solver%set_grid([side, side])
    call solver%start(x)
    do while (solver%ask(x))
      call evaluate()
      if (f <= goal) exit
      call solver%tell(f, g)
    end do
    call solver%destroy()
  end subroutine

  subroutine solve_by_setulb()
    integer, parameter :: FREE = 0, BELOW_UPPER = 3, SILENT = -1
    real(real64), allocatable :: work(:)
    integer, allocatable :: integers(:), kinds(:)
    character(60) :: task, csave
    logical :: lsave(4)
    integer :: isave(44)
    real(real64) :: dsave(29)
    external setulb
    allocate (work((2 * PAIRS + 5) * n + 11 * PAIRS**2 + 8 * PAIRS), integers(3 * n), kinds(n))
    kinds = merge(BELOW_UPPER, FREE, problem == OBSTACLE)
    task = "START"
    do while (calls < MOST_CALLS)
      call setulb(n, PAIRS, x, upper, upper, kinds, f, g, 0d0, 0d0, work, integers, task, SILENT, csave, lsave, &
                  isave, dsave)
      if (task(:5) == "NEW_X") cycle
      if (task(:2) /= "FG") exit
      call evaluate()
      if (f <= goal) exit
    end do
  end subroutine
end program
