! Part of cgcore.f90: `start`, `ask` and `tell` for each precision and rank, which Fortran 2008 cannot write once.

  ! In double precision.

  subroutine start_double(self, n, x, restart)
    class(cgcore_solver), intent(inout) :: self
    integer(c_intptr_t), intent(in) :: n
    real(c_double), intent(in), target :: x(*)
    logical, intent(in), optional :: restart
    if (refuses_start(self, n)) return
    if (is_true(restart)) call follow(self, c_restart(self%handle, c_loc(x)))
    if (.not. is_true(restart)) call follow(self, c_start(self%handle, c_loc(x)))
  end subroutine

  logical function ask_double(self, n, x) result(goes_on)
    class(cgcore_solver), intent(inout) :: self
    integer(c_intptr_t), intent(in) :: n
    real(c_double), intent(inout) :: x(n)
    real(c_double), pointer :: lent(:)
    type(c_ptr) :: point
    goes_on = .false.
    if (is_stopped(self, n, "x")) return
    call follow(self, c_ask(self%handle, point, self%gradient))
    self%lent_kind = c_double
    goes_on = self%status() == CGCORE_RUNNING
    if (goes_on) then
      call c_f_pointer(point, lent, [n])
      x = lent
    else
      call best_double(self, n, x)
    end if
  end function

  subroutine tell_double(self, n, f, g)
    class(cgcore_solver), intent(inout) :: self
    integer(c_intptr_t), intent(in) :: n
    class(*), intent(in) :: f
    real(c_double), intent(in) :: g(n)
    real(c_double), pointer :: lent(:)
    if (refuses_answer(self, n, f, c_double)) return
    call c_f_pointer(self%gradient, lent, [n])
    lent = g
    call follow(self, c_tell(self%handle, number_in(f)))
  end subroutine

  subroutine best_double(self, n, x, g)
    class(cgcore_solver), intent(inout) :: self
    integer(c_intptr_t), intent(in) :: n
    real(c_double), intent(inout), target :: x(n)
    real(c_double), intent(inout), target, optional :: g(n)
    type(c_ptr) :: room
    if (is_stopped(self, n, "x")) return
    if (n == 0) return
    room = c_null_ptr
    if (present(g)) room = c_loc(g)
    if (c_result(self%handle, c_loc(x), c_null_ptr, room) == CGCORE_ERROR) call follow(self, CGCORE_ERROR)
  end subroutine

  ! In single precision.

  subroutine start_float(self, n, x, restart)
    class(cgcore_solver), intent(inout) :: self
    integer(c_intptr_t), intent(in) :: n
    real(c_float), intent(in), target :: x(*)
    logical, intent(in), optional :: restart
    if (refuses_start(self, n)) return
    if (is_true(restart)) call follow(self, c_restart_float(self%handle, c_loc(x)))
    if (.not. is_true(restart)) call follow(self, c_start_float(self%handle, c_loc(x)))
  end subroutine

  logical function ask_float(self, n, x) result(goes_on)
    class(cgcore_solver), intent(inout) :: self
    integer(c_intptr_t), intent(in) :: n
    real(c_float), intent(inout) :: x(n)
    real(c_float), pointer :: lent(:)
    type(c_ptr) :: point
    goes_on = .false.
    if (is_stopped(self, n, "x")) return
    call follow(self, c_ask_float(self%handle, point, self%gradient))
    self%lent_kind = c_float
    goes_on = self%status() == CGCORE_RUNNING
    if (goes_on) then
      call c_f_pointer(point, lent, [n])
      x = lent
    else
      call best_float(self, n, x)
    end if
  end function

  subroutine tell_float(self, n, f, g)
    class(cgcore_solver), intent(inout) :: self
    integer(c_intptr_t), intent(in) :: n
    class(*), intent(in) :: f
    real(c_float), intent(in) :: g(n)
    real(c_float), pointer :: lent(:)
    if (refuses_answer(self, n, f, c_float)) return
    call c_f_pointer(self%gradient, lent, [n])
    lent = g
    call follow(self, c_tell(self%handle, number_in(f)))
  end subroutine

  subroutine best_float(self, n, x, g)
    class(cgcore_solver), intent(inout) :: self
    integer(c_intptr_t), intent(in) :: n
    real(c_float), intent(inout), target :: x(n)
    real(c_float), intent(inout), target, optional :: g(n)
    type(c_ptr) :: room
    if (is_stopped(self, n, "x")) return
    if (n == 0) return
    room = c_null_ptr
    if (present(g)) room = c_loc(g)
    if (c_result_float(self%handle, c_loc(x), c_null_ptr, room) == CGCORE_ERROR) call follow(self, CGCORE_ERROR)
  end subroutine

  ! Arrays of any shape, as the flat ones above.

  subroutine start_double_1(self, x, restart)
    class(cgcore_solver), intent(inout) :: self
    real(c_double), intent(in) :: x(:)
    logical, intent(in), optional :: restart
    call start_double(self, size(x, kind=c_intptr_t), x, restart)
  end subroutine
  logical function ask_double_1(self, x)
    class(cgcore_solver), intent(inout) :: self
    real(c_double), intent(inout) :: x(:)
    ask_double_1 = ask_double(self, size(x, kind=c_intptr_t), x)
  end function
  subroutine tell_double_1(self, f, g)
    class(cgcore_solver), intent(inout) :: self
    class(*), intent(in) :: f
    real(c_double), intent(in) :: g(:)
    call tell_double(self, size(g, kind=c_intptr_t), f, g)
  end subroutine

  subroutine start_double_2(self, x, restart)
    class(cgcore_solver), intent(inout) :: self
    real(c_double), intent(in) :: x(:, :)
    logical, intent(in), optional :: restart
    call start_double(self, size(x, kind=c_intptr_t), x, restart)
  end subroutine
  logical function ask_double_2(self, x)
    class(cgcore_solver), intent(inout) :: self
    real(c_double), intent(inout) :: x(:, :)
    ask_double_2 = ask_double(self, size(x, kind=c_intptr_t), x)
  end function
  subroutine tell_double_2(self, f, g)
    class(cgcore_solver), intent(inout) :: self
    class(*), intent(in) :: f
    real(c_double), intent(in) :: g(:, :)
    call tell_double(self, size(g, kind=c_intptr_t), f, g)
  end subroutine

  subroutine start_double_3(self, x, restart)
    class(cgcore_solver), intent(inout) :: self
    real(c_double), intent(in) :: x(:, :, :)
    logical, intent(in), optional :: restart
    call start_double(self, size(x, kind=c_intptr_t), x, restart)
  end subroutine
  logical function ask_double_3(self, x)
    class(cgcore_solver), intent(inout) :: self
    real(c_double), intent(inout) :: x(:, :, :)
    ask_double_3 = ask_double(self, size(x, kind=c_intptr_t), x)
  end function
  subroutine tell_double_3(self, f, g)
    class(cgcore_solver), intent(inout) :: self
    class(*), intent(in) :: f
    real(c_double), intent(in) :: g(:, :, :)
    call tell_double(self, size(g, kind=c_intptr_t), f, g)
  end subroutine

  subroutine start_float_1(self, x, restart)
    class(cgcore_solver), intent(inout) :: self
    real(c_float), intent(in) :: x(:)
    logical, intent(in), optional :: restart
    call start_float(self, size(x, kind=c_intptr_t), x, restart)
  end subroutine
  logical function ask_float_1(self, x)
    class(cgcore_solver), intent(inout) :: self
    real(c_float), intent(inout) :: x(:)
    ask_float_1 = ask_float(self, size(x, kind=c_intptr_t), x)
  end function
  subroutine tell_float_1(self, f, g)
    class(cgcore_solver), intent(inout) :: self
    class(*), intent(in) :: f
    real(c_float), intent(in) :: g(:)
    call tell_float(self, size(g, kind=c_intptr_t), f, g)
  end subroutine

  subroutine start_float_2(self, x, restart)
    class(cgcore_solver), intent(inout) :: self
    real(c_float), intent(in) :: x(:, :)
    logical, intent(in), optional :: restart
    call start_float(self, size(x, kind=c_intptr_t), x, restart)
  end subroutine
  logical function ask_float_2(self, x)
    class(cgcore_solver), intent(inout) :: self
    real(c_float), intent(inout) :: x(:, :)
    ask_float_2 = ask_float(self, size(x, kind=c_intptr_t), x)
  end function
  subroutine tell_float_2(self, f, g)
    class(cgcore_solver), intent(inout) :: self
    class(*), intent(in) :: f
    real(c_float), intent(in) :: g(:, :)
    call tell_float(self, size(g, kind=c_intptr_t), f, g)
  end subroutine

  subroutine start_float_3(self, x, restart)
    class(cgcore_solver), intent(inout) :: self
    real(c_float), intent(in) :: x(:, :, :)
    logical, intent(in), optional :: restart
    call start_float(self, size(x, kind=c_intptr_t), x, restart)
  end subroutine
  logical function ask_float_3(self, x)
    class(cgcore_solver), intent(inout) :: self
    real(c_float), intent(inout) :: x(:, :, :)
    ask_float_3 = ask_float(self, size(x, kind=c_intptr_t), x)
  end function
  subroutine tell_float_3(self, f, g)
    class(cgcore_solver), intent(inout) :: self
    class(*), intent(in) :: f
    real(c_float), intent(in) :: g(:, :, :)
    call tell_float(self, size(g, kind=c_intptr_t), f, g)
  end subroutine
