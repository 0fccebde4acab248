! The Fortran module: both precisions, arrays of any shape and stride, and mistakes that end the loop with a reason.
program module_test
  use cgcore
  implicit none
  type(cgcore_solver) :: solver
  real :: cube(4, 3, 2), slopes(4, 3, 2)
  double precision :: wide(12), g(6), centre(6), spins(3, 2)
  character(20) :: padded = "dk"
  integer :: products, code, i

  centre = [(dble(i), i=1, 6)]
  cube = 0
  call solver%create(size(cube))
  call solver%set("method", padded)
  call solver%set("expensive", .true.)
  call solver%set("maxfev", 100)
  call solver%set_bounds(upper=spread(0.5, 1, 24))
  call solver%set_weights(spread(2d0, 1, 24))
  call solver%add_field([5, 5], mask=[(i > 1, i=1, 25)])
  call solver%start(cube)
  do while (solver%ask(cube))
    slopes = 2 * (cube - 1)
    call solver%tell(sum((cube - 1)**2), slopes)
  end do
  call check(solver%status() == CGCORE_CONVERGED .and. all(abs(cube - 0.5) < 1e-6))

  call solver%create(6)
  call solver%set_preconditioner()
  wide = 0
  products = 0
  call solver%start(wide(::2))
  call solve(wide(::2))
  call check(products > 0 .and. all(abs(wide(::2) - centre) < 1d-6) .and. all(abs(wide(2::2)) <= 0))
  centre = 2 * centre
  call solver%start(wide(::2), restart=.true.)
  call solve(wide(::2))
  call solver%best(wide(:6), g)
  call check(all(abs(wide(:6) - centre) < 1d-6) .and. all(abs(g) < 1d-5) .and. solver%value() < 1d-10)

  call solver%start(wide(7:) + 5)
  call solver%save("fortran.ckpt", code)
  call check(code == 0)
  call solver%create(6)
  call solver%set_preconditioner()
  call solver%load("fortran.ckpt")
  call solve(wide(7:))
  call check(all(abs(wide(7:) - centre) < 1d-6))

  call solver%create(6)
  call solver%set_sphere(3, 1)
  spins = 1
  call solver%start(spins)
  do while (solver%ask(spins))
    call solver%tell(sum(spins(3, :)), spread([0d0, 0d0, 1d0], 2, 2))
  end do
  call check(all(abs(spins(3, :) + 1) < 1d-6))

  call solver%create(6)
  call solver%set("gtol", -1)
  call solver%set("maxfev", 9)
  call solver%start(g)
  call expect("gtol (given -1) must be")
  call solver%set_bounds(lower=wide)
  call solver%start(g)
  call expect("lower must have n elements")
  call solver%start(wide)
  call expect("x must have the n elements")
  call solver%start(g)
  call solver%tell(0d0, g)
  call expect("tell needs an ask")
  call solver%start(g)
  call check(solver%ask(g))
  call solver%tell(0d0, real(g))
  call expect("g must have the precision of x")
  call solver%load("missing.ckpt")
  call expect("missing.ckpt")
  call solver%create(0)
  call solver%start(g)
  call expect("n < 1")
  call solver%destroy()

contains

  subroutine solve(x)
    double precision, intent(inout) :: x(:)
    do while (solver%ask(x))
      if (solver%asks_for_product()) then
        products = products + 1
        call solver%tell(0, x / centre)
      else
        call solver%tell(sum(centre * (x - centre)**2), 2 * centre * (x - centre))
      end if
    end do
    call check(solver%status() == CGCORE_CONVERGED)
  end subroutine

  subroutine check(holds)
    logical, intent(in) :: holds
    integer, save :: checks = 0
    checks = checks + 1
    if (holds) return
    print *, "check", checks, "has failed: ", solver%message()
    error stop 1
  end subroutine

  subroutine expect(text)
    character(*), intent(in) :: text
    call check(.not. solver%ask(g))
    call check(solver%status() == CGCORE_ERROR .and. index(solver%message(), text) > 0)
  end subroutine
end program
