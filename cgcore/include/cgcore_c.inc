! Part of cgcore.f90: the functions of cgcore.h. Each is declared in full, since gfortran loses the `value`
! attribute of those that share an abstract interface.

  interface
    type(c_ptr) function c_create(n) bind(c, name="cgcore_create")
      import
      integer(c_intptr_t), value :: n
    end function
    subroutine c_destroy(solver) bind(c, name="cgcore_destroy")
      import
      type(c_ptr), value :: solver
    end subroutine
    integer(c_int) function c_set_number(solver, option, number) bind(c, name="cgcore_set_number")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: option(*)
      real(c_double), value :: number
    end function
    integer(c_int) function c_set_name(solver, option, name) bind(c, name="cgcore_set_name")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: option(*), name(*)
    end function
    integer(c_int) function c_set_sphere(solver, length, stride) bind(c, name="cgcore_set_sphere")
      import
      type(c_ptr), value :: solver
      integer(c_intptr_t), value :: length, stride
    end function
    integer(c_int) function c_set_grid(solver, ndim, lengths) bind(c, name="cgcore_set_grid")
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: ndim
      integer(c_intptr_t), intent(in) :: lengths(*)
    end function
    integer(c_int) function c_add_field(solver, ndim, lengths, mask) bind(c, name="cgcore_add_field")
      import
      type(c_ptr), value :: solver, mask
      integer(c_int), value :: ndim
      integer(c_intptr_t), intent(in) :: lengths(*)
    end function
    integer(c_int) function c_tell(solver, f) bind(c, name="cgcore_tell")
      import
      type(c_ptr), value :: solver
      real(c_double), value :: f
    end function
    integer(c_int64_t) function c_count(solver, name) bind(c, name="cgcore_count")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
    end function
    type(c_ptr) function c_message(solver) bind(c, name="cgcore_message")
      import
      type(c_ptr), value :: solver
    end function
    integer(c_size_t) function c_length(text) bind(c, name="strlen")
      import
      type(c_ptr), value :: text
    end function
    integer(c_int) function c_set_bounds(solver, lower, upper) bind(c, name="cgcore_set_bounds")
      import
      type(c_ptr), value :: solver, lower, upper
    end function
    integer(c_int) function c_set_weights(solver, weights) bind(c, name="cgcore_set_weights")
      import
      type(c_ptr), value :: solver, weights
    end function
    integer(c_int) function c_set_preconditioner(solver, callback, data) bind(c, name="cgcore_set_preconditioner")
      import
      type(c_ptr), value :: solver, callback, data
    end function
    integer(c_int) function c_minimize(solver, objective, data, x) bind(c, name="cgcore_minimize")
      import
      type(c_ptr), value :: solver, objective, data, x
    end function
    integer(c_int) function c_start(solver, x0) bind(c, name="cgcore_start")
      import
      type(c_ptr), value :: solver, x0
    end function
    integer(c_int) function c_restart(solver, x0) bind(c, name="cgcore_restart")
      import
      type(c_ptr), value :: solver, x0
    end function
    integer(c_int) function c_ask(solver, x, g) bind(c, name="cgcore_ask")
      import
      type(c_ptr), value :: solver
      type(c_ptr), intent(inout) :: x, g
    end function
    integer(c_int) function c_result(solver, x, f, g) bind(c, name="cgcore_result")
      import
      type(c_ptr), value :: solver, x, f, g
    end function
    integer(c_int) function c_start_float(solver, x0) bind(c, name="cgcore_start_float")
      import
      type(c_ptr), value :: solver, x0
    end function
    integer(c_int) function c_restart_float(solver, x0) bind(c, name="cgcore_restart_float")
      import
      type(c_ptr), value :: solver, x0
    end function
    integer(c_int) function c_ask_float(solver, x, g) bind(c, name="cgcore_ask_float")
      import
      type(c_ptr), value :: solver
      type(c_ptr), intent(inout) :: x, g
    end function
    integer(c_int) function c_result_float(solver, x, f, g) bind(c, name="cgcore_result_float")
      import
      type(c_ptr), value :: solver, x, f, g
    end function
    integer(c_int) function c_save(solver, path) bind(c, name="cgcore_save")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: path(*)
    end function
    integer(c_int) function c_load(solver, path) bind(c, name="cgcore_load")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: path(*)
    end function
  end interface
