! Rosenbrock's function within bounds, by reverse communication.
!
!   gfortran $(cgcore config --fortran) rosenbrock.f90 $(cgcore config --libs) -o rosenbrock && ./rosenbrock
program rosenbrock
  use, intrinsic :: iso_fortran_env, only: real64
  use cgcore
  implicit none
  integer, parameter :: n = 100
  type(cgcore_solver) :: solver
  real(real64) :: x(n), g(n), bend(n / 2), offset(n / 2)

  x(1::2) = -1.2_real64
  x(2::2) = 1
  call solver%create(n)
  call solver%set("gtol", 1e-8_real64)
  call solver%set_bounds(upper=spread(2.0_real64, 1, n))

  call solver%start(x)
  do while (solver%ask(x))
    bend = x(2::2) - x(1::2)**2
    offset = 1 - x(1::2)
    g(1::2) = -400 * x(1::2) * bend - 2 * offset
    g(2::2) = 200 * bend
    call solver%tell(sum(100 * bend**2 + offset**2), g)
  end do

  print "(a)", solver%message()
  print "(a, i0, a, 2f10.6)", "calls: ", solver%count("nfev"), ", x:", x(1:2)
  if (solver%status() /= CGCORE_CONVERGED) error stop 1
  call solver%destroy()
end program
