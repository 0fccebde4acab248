! The Fortran 2008 interface of cgcore. docs/library.md is its guide, and cgcore.h describes each function.
! Compile it with your program, since a .mod file belongs to one compiler.
module cgcore
  use, intrinsic :: iso_c_binding
  implicit none
  private

  integer, parameter, public :: CGCORE_ERROR = -2, CGCORE_RUNNING = -1, CGCORE_CONVERGED = 0, CGCORE_MAXITER = 1
  integer, parameter, public :: CGCORE_NO_PROGRESS = 2, CGCORE_NOT_FINITE = 3, CGCORE_MAXFEV = 4
  integer, parameter, public :: CGCORE_MAXTIME = 5, CGCORE_UNBOUNDED = 6
  integer, parameter :: CGCORE_PRECONDITION = -3

  ! A setter that is refused makes the next start fail, with its message. So a program need check only `status`.
  type, public :: cgcore_solver
    private
    type(c_ptr) :: handle = c_null_ptr, gradient = c_null_ptr
    integer(c_intptr_t) :: n = 0
    integer :: code = CGCORE_ERROR, lent_kind = 0
    logical :: has_refused_setter = .false.
    character(:), allocatable :: complaint
  contains
    procedure :: create, adopt, destroy, c_handle
    procedure :: set, set_bounds, set_weights, set_preconditioner, set_sphere, set_grid, add_field
    procedure :: asks_for_product, status, value, count => count_of, message, save, load
    procedure, private :: start_double_1, start_double_2, start_double_3, start_float_1, start_float_2, start_float_3
    generic :: start => start_double_1, start_double_2, start_double_3, start_float_1, start_float_2, start_float_3
    procedure, private :: ask_double_1, ask_double_2, ask_double_3, ask_float_1, ask_float_2, ask_float_3
    generic :: ask => ask_double_1, ask_double_2, ask_double_3, ask_float_1, ask_float_2, ask_float_3
    procedure, private :: tell_double_1, tell_double_2, tell_double_3, tell_float_1, tell_float_2, tell_float_3
    generic :: tell => tell_double_1, tell_double_2, tell_double_3, tell_float_1, tell_float_2, tell_float_3
    procedure, private :: best_of_doubles, best_of_floats
    generic :: best => best_of_doubles, best_of_floats
  end type

  include "cgcore_c.inc"

contains

  subroutine create(self, n)
    class(cgcore_solver), intent(inout) :: self
    class(*), intent(in) :: n
    call self%adopt(c_create(int(number_in(n), c_intptr_t)), int(number_in(n), c_intptr_t))
  end subroutine

  ! Take over a solver of n variables that C has made.
  subroutine adopt(self, handle, n)
    class(cgcore_solver), intent(inout) :: self
    type(c_ptr), intent(in) :: handle
    integer(c_intptr_t), intent(in) :: n
    call self%destroy()
    self%handle = handle
    self%n = n
    if (.not. c_associated(handle)) call after_setting(self, CGCORE_ERROR)
  end subroutine

  subroutine destroy(self)
    class(cgcore_solver), intent(inout) :: self
    call c_destroy(self%handle)
    self%handle = c_null_ptr
    self%code = CGCORE_ERROR
    self%has_refused_setter = .false.
    if (allocated(self%complaint)) deallocate (self%complaint)
  end subroutine

  ! For the functions of cgcore.h.
  type(c_ptr) function c_handle(self)
    class(cgcore_solver), intent(in) :: self
    c_handle = self%handle
  end function

  ! To a string, a number or a logical.
  subroutine set(self, option, given)
    class(cgcore_solver), intent(inout) :: self
    character(*), intent(in) :: option
    class(*), intent(in) :: given
    select type (given)
    type is (character(*))
      call after_setting(self, c_set_name(self%handle, for_c(option), for_c(given)))
    type is (logical)
      call after_setting(self, c_set_number(self%handle, for_c(option), merge(1.0_c_double, 0.0_c_double, given)))
    class default
      if (is_number(given)) call after_setting(self, c_set_number(self%handle, for_c(option), number_in(given)))
      if (.not. is_number(given)) call after_setting(self, CGCORE_ERROR, option//" has a type that cgcore lacks")
    end select
  end subroutine

  subroutine set_bounds(self, lower, upper)
    class(cgcore_solver), intent(inout) :: self
    class(*), intent(in), optional :: lower(:), upper(:)
    real(c_double), allocatable, target :: lows(:), highs(:)
    type(c_ptr) :: sides(2)
    sides = c_null_ptr
    if (present(lower)) call as_doubles(self, lower, "lower", lows, sides(1))
    if (present(upper)) call as_doubles(self, upper, "upper", highs, sides(2))
    if (.not. self%has_refused_setter) call after_setting(self, c_set_bounds(self%handle, sides(1), sides(2)))
  end subroutine

  subroutine set_weights(self, weights)
    class(cgcore_solver), intent(inout) :: self
    class(*), intent(in) :: weights(:)
    real(c_double), allocatable, target :: doubles(:)
    type(c_ptr) :: address
    call as_doubles(self, weights, "weights", doubles, address)
    if (.not. self%has_refused_setter) call after_setting(self, c_set_weights(self%handle, address))
  end subroutine

  ! From the next start on, `asks_for_product` may be true after `ask`. Then tell P x in place of the gradient.
  subroutine set_preconditioner(self)
    class(cgcore_solver), intent(inout) :: self
    call after_setting(self, c_set_preconditioner(self%handle, c_null_ptr, c_null_ptr))
  end subroutine

  ! 3 and 1 for x(3, m), and 3 and m for x(m, 3).
  subroutine set_sphere(self, length, stride)
    class(cgcore_solver), intent(inout) :: self
    integer, intent(in) :: length, stride
    call after_setting(self, c_set_sphere(self%handle, int(length, c_intptr_t), int(stride, c_intptr_t)))
  end subroutine

  ! As `shape(x)` gives them, so ranks hold slabs of the last dimension.
  subroutine set_grid(self, lengths)
    class(cgcore_solver), intent(inout) :: self
    integer, intent(in) :: lengths(:)
    call after_setting(self, c_set_grid(self%handle, size(lengths), int(lengths(size(lengths):1:-1), c_intptr_t)))
  end subroutine

  ! The mask is flat, as `[mask]` makes it.
  subroutine add_field(self, lengths, mask)
    class(cgcore_solver), intent(inout) :: self
    integer, intent(in) :: lengths(:)
    logical, intent(in), optional :: mask(:)
    integer(c_int8_t), allocatable, target :: bytes(:)
    integer(c_intptr_t) :: in_c_order(size(lengths))
    type(c_ptr) :: address
    integer :: failure
    in_c_order = lengths(size(lengths):1:-1)
    address = c_null_ptr
    if (present(mask)) then
      allocate (bytes(size(mask, kind=c_intptr_t) + 1), stat=failure)
      if (failure /= 0) call after_setting(self, CGCORE_ERROR, "there is no memory for the mask")
      if (size(mask, kind=c_intptr_t) /= product(in_c_order)) then
        call after_setting(self, CGCORE_ERROR, "the mask must have an element for each cell of the field")
      end if
      if (self%has_refused_setter) return
      bytes(:size(mask, kind=c_intptr_t)) = merge(1_c_int8_t, 0_c_int8_t, mask)
      address = c_loc(bytes)
    end if
    call after_setting(self, c_add_field(self%handle, size(lengths), in_c_order, address))
  end subroutine

  pure logical function asks_for_product(self)
    class(cgcore_solver), intent(in) :: self
    asks_for_product = self%code == CGCORE_PRECONDITION
  end function

  pure integer function status(self)
    class(cgcore_solver), intent(in) :: self
    status = merge(CGCORE_RUNNING, self%code, self%asks_for_product())
  end function

  ! f at the result, or at the best point so far; huge before the first.
  real(c_double) function value(self)
    class(cgcore_solver), intent(in) :: self
    real(c_double), target :: f
    value = huge(f)
    if (c_result(self%handle, c_null_ptr, c_loc(f), c_null_ptr) /= CGCORE_ERROR) value = f
  end function

  integer(c_int64_t) function count_of(self, name)
    class(cgcore_solver), intent(in) :: self
    character(*), intent(in) :: name
    count_of = c_count(self%handle, for_c(name))
  end function

  function message(self) result(text)
    class(cgcore_solver), intent(in) :: self
    character(:), allocatable :: text
    if (allocated(self%complaint)) then
      text = self%complaint
    else
      call read_message(self%handle, text)
    end if
  end function

  ! `code` is 0 or CGCORE_ERROR. The solve can go on in either case.
  subroutine save(self, path, code)
    class(cgcore_solver), intent(inout) :: self
    character(*), intent(in) :: path
    integer, intent(out) :: code
    code = c_save(self%handle, for_c(path))
    if (code == CGCORE_ERROR .and. allocated(self%complaint)) call read_message(self%handle, self%complaint)
  end subroutine

  subroutine load(self, path)
    class(cgcore_solver), intent(inout) :: self
    character(*), intent(in) :: path
    if (refuses_start(self, self%n)) then
      self%has_refused_setter = .true.  ! for the start that follows where there is no checkpoint
    else
      call follow(self, c_load(self%handle, for_c(path)))
    end if
  end subroutine

  ! The result, or the best point so far, and its gradient.
  subroutine best_of_doubles(self, x, g)
    class(cgcore_solver), intent(inout) :: self
    real(c_double), intent(inout) :: x(:), g(:)
    if (.not. is_stopped(self, size(g, kind=c_intptr_t), "g")) call best_double(self, size(x, kind=c_intptr_t), x, g)
  end subroutine
  subroutine best_of_floats(self, x, g)
    class(cgcore_solver), intent(inout) :: self
    real(c_float), intent(inout) :: x(:), g(:)
    if (.not. is_stopped(self, size(g, kind=c_intptr_t), "g")) call best_float(self, size(x, kind=c_intptr_t), x, g)
  end subroutine

  include "cgcore_arrays.inc"

  ! What the procedures above share.

  pure function for_c(text)
    character(*), intent(in) :: text
    character(len_trim(text) + 1, c_char) :: for_c
    for_c = trim(text)//c_null_char
  end function

  subroutine read_message(handle, text)
    type(c_ptr), intent(in) :: handle
    character(:), allocatable, intent(out) :: text
    character(kind=c_char), pointer :: letters(:)
    type(c_ptr) :: address
    address = c_message(handle)
    call c_f_pointer(address, letters, [c_length(address)])
    allocate (character(size(letters)) :: text)
    text = transfer(letters, text)
  end subroutine

  pure logical function is_true(flag)
    logical, intent(in), optional :: flag
    is_true = .false.
    if (present(flag)) is_true = flag
  end function

  pure logical function is_number(given)
    class(*), intent(in) :: given
    is_number = .true.
    select type (given)
    type is (real(c_double))
    type is (real(c_float))
    type is (integer(c_int32_t))
    type is (integer(c_int64_t))
    class default
      is_number = .false.
    end select
  end function

  pure real(c_double) function number_in(given)
    class(*), intent(in) :: given
    number_in = 0
    select type (given)
    type is (real(c_double)); number_in = given
    type is (real(c_float)); number_in = given
    type is (integer(c_int32_t)); number_in = given
    type is (integer(c_int64_t)); number_in = real(given, c_double)
    end select
  end function

  subroutine as_doubles(self, given, name, doubles, address)
    class(cgcore_solver), intent(inout) :: self
    class(*), intent(in) :: given(:)
    character(*), intent(in) :: name
    real(c_double), allocatable, target, intent(out) :: doubles(:)
    type(c_ptr), intent(out) :: address
    integer :: failure
    address = c_null_ptr
    allocate (doubles(self%n + 1), stat=failure)  ! so that an empty rank has an address too
    if (failure /= 0) call after_setting(self, CGCORE_ERROR, "there is no memory for "//name)
    if (size(given, kind=c_intptr_t) /= self%n) call after_setting(self, CGCORE_ERROR, name//" must have n elements")
    if (self%has_refused_setter) return
    select type (given)
    type is (real(c_double)); doubles(:self%n) = given
    type is (real(c_float)); doubles(:self%n) = given
    class default; call after_setting(self, CGCORE_ERROR, name//" must be real, in single or double precision")
    end select
    address = c_loc(doubles)
  end subroutine

  subroutine after_setting(self, code, complaint)
    class(cgcore_solver), intent(inout) :: self
    integer, intent(in) :: code
    character(*), intent(in), optional :: complaint
    if (code /= CGCORE_ERROR .or. self%has_refused_setter) return
    self%has_refused_setter = .true.
    if (present(complaint)) self%complaint = complaint
    if (.not. present(complaint)) call read_message(self%handle, self%complaint)
  end subroutine

  subroutine follow(self, code)
    class(cgcore_solver), intent(inout) :: self
    integer, intent(in) :: code
    self%code = code
    if (code == CGCORE_ERROR) call read_message(self%handle, self%complaint)
  end subroutine

  logical function refuses_start(self, n)
    class(cgcore_solver), intent(inout) :: self
    integer(c_intptr_t), intent(in) :: n
    if (n /= self%n) call after_setting(self, CGCORE_ERROR, "x must have the n elements that create was given")
    refuses_start = self%has_refused_setter
    self%has_refused_setter = .false.
    self%lent_kind = 0
    ! The library refuses a start with no objective, and tells the other ranks.
    if (refuses_start) self%code = c_minimize(self%handle, c_null_ptr, c_null_ptr, c_null_ptr)
    if (.not. refuses_start .and. allocated(self%complaint)) deallocate (self%complaint)
  end function

  subroutine fail(self, complaint)
    class(cgcore_solver), intent(inout) :: self
    character(*), intent(in) :: complaint
    if (self%code /= CGCORE_ERROR) self%complaint = complaint
    self%code = CGCORE_ERROR
  end subroutine

  logical function is_stopped(self, n, name)
    class(cgcore_solver), intent(inout) :: self
    integer(c_intptr_t), intent(in) :: n
    character(*), intent(in) :: name
    if (n /= self%n) call fail(self, name//" must have the n elements that create was given")
    is_stopped = self%code == CGCORE_ERROR
  end function

  logical function refuses_answer(self, n, f, kind_of_g)
    class(cgcore_solver), intent(inout) :: self
    integer(c_intptr_t), intent(in) :: n
    class(*), intent(in) :: f
    integer, intent(in) :: kind_of_g
    if (self%lent_kind == 0 .or. self%status() /= CGCORE_RUNNING) call fail(self, "tell needs an ask before it")
    if (self%lent_kind /= kind_of_g) call fail(self, "g must have the precision of x")
    if (.not. is_number(f)) call fail(self, "f must be real, in single or double precision")
    self%lent_kind = 0
    refuses_answer = is_stopped(self, n, "g")
  end function
end module
