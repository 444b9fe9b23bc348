! limm for Fortran 2018. limm.h describes each function. Leave out a callback that C may give as NULL.
!
! This file is generated from limm.h by `make headers`.
module limm
  use, intrinsic :: iso_c_binding
  implicit none
  private :: text_at

  integer(c_int), parameter :: LIMM_NONE = -1
  integer(c_int), parameter :: LIMM_CONTROL_ALL = 0
  integer(c_int), parameter :: LIMM_CONTROL_STATE = 1
  integer(c_int), parameter :: LIMM_BY_ROWS = 0
  integer(c_int), parameter :: LIMM_BY_COLUMNS = 1
  integer(c_int), parameter :: LIMM_AUTONOMOUS = 0
  integer(c_int), parameter :: LIMM_CONSTANT_JACOBIAN = 1
  integer(c_int), parameter :: LIMM_APPROXIMATE_JACOBIAN = 2
  integer(c_int), parameter :: LIMM_PRECONDITIONER = 0
  integer(c_int), parameter :: LIMM_EXACT_SOLVER = 1
  integer(c_int), parameter :: LIMM_RISING = 1
  integer(c_int), parameter :: LIMM_FALLING = -1
  integer(c_int), parameter :: LIMM_EITHER = 0
  integer(c_int), parameter :: LIMM_UNCONSTRAINED = 0
  integer(c_int), parameter :: LIMM_NON_NEGATIVE = 1
  integer(c_int), parameter :: LIMM_POSITIVE = 2
  integer(c_int), parameter :: LIMM_NON_POSITIVE = -1
  integer(c_int), parameter :: LIMM_NEGATIVE = -2
  integer(c_int), parameter :: LIMM_COUNT_STEPS = 0
  integer(c_int), parameter :: LIMM_COUNT_REJECTIONS = 1
  integer(c_int), parameter :: LIMM_COUNT_RHS = 2
  integer(c_int), parameter :: LIMM_COUNT_JACOBIANS = 3
  integer(c_int), parameter :: LIMM_COUNT_PRODUCTS = 4
  integer(c_int), parameter :: LIMM_COUNT_SOLVES = 5
  integer(c_int), parameter :: LIMM_COUNT_ITERATIONS = 6
  integer(c_int), parameter :: LIMM_COUNT_FACTORIZATIONS = 7
  integer(c_int), parameter :: LIMM_COUNT_REDUCTIONS = 8
  integer(c_int), parameter :: LIMM_SOLVER_AUTO = 0
  integer(c_int), parameter :: LIMM_SOLVER_LU = 1
  integer(c_int), parameter :: LIMM_SOLVER_GMRES = 2
  integer(c_int), parameter :: LIMM_SOLVER_BLOCK_JACOBI = 3
  integer(c_int), parameter :: LIMM_SOLVER_ILU = 4
  integer(c_int), parameter :: LIMM_SOLVER_MULTIGRID = 5
  integer(c_int), parameter :: LIMM_FAMILY_W = 0
  integer(c_int), parameter :: LIMM_FAMILY_EXACT = 1
  integer(c_int), parameter :: LIMM_REACHED_STEP = 0
  integer(c_int), parameter :: LIMM_REACHED_TIME = 1
  integer(c_int), parameter :: LIMM_REACHED_END = 2
  integer(c_int), parameter :: LIMM_REACHED_EVENT = 3
  integer(c_int), parameter :: LIMM_REACHED_STOP = 4
  integer(c_int), parameter :: LIMM_REACHED_DISCONTINUITY = 5
  integer(c_int), parameter :: LIMM_OK = 0
  integer(c_int), parameter :: LIMM_BAD_INPUT = -1
  integer(c_int), parameter :: LIMM_OUT_OF_ORDER = -2
  integer(c_int), parameter :: LIMM_INTEGRATION_FAILED = -3
  integer(c_int), parameter :: LIMM_CALLBACK_FAILED = -4
  integer(c_int), parameter :: LIMM_STEP_LIMIT = -5
  integer(c_int), parameter :: LIMM_CHECKPOINT_FAILED = -6
  integer(c_int), parameter :: LIMM_OUT_OF_MEMORY = -7
  integer(c_int), parameter :: LIMM_INTERNAL_ERROR = -8

  abstract interface
    integer(c_int) function limm_parameter_fn(t, y, parameter, out, user) &
        bind(c)
      import
      real(c_double), value :: t
      real(c_double), intent(in) :: y(*)
      integer(c_int), value :: parameter
      real(c_double) :: out(*)
      type(c_ptr), value :: user
    end function
    integer(c_int) function limm_transposed_fn(t, y, w, out, user) &
        bind(c)
      import
      real(c_double), value :: t
      real(c_double), intent(in) :: y(*)
      real(c_double), intent(in) :: w(*)
      real(c_double) :: out(*)
      type(c_ptr), value :: user
    end function
    integer(c_int) function limm_field_fn(t, y, out, user) &
        bind(c)
      import
      real(c_double), value :: t
      real(c_double), intent(in) :: y(*)
      real(c_double) :: out(*)
      type(c_ptr), value :: user
    end function
    integer(c_int) function limm_datum_fn(index, y, value, gradient, user) &
        bind(c)
      import
      integer(c_int64_t), value :: index
      real(c_double), intent(in) :: y(*)
      real(c_double) :: value
      real(c_double) :: gradient(*)
      type(c_ptr), value :: user
    end function
    integer(c_int) function limm_integrand_fn(t, y, value, gradient, user) &
        bind(c)
      import
      real(c_double), value :: t
      real(c_double), intent(in) :: y(*)
      real(c_double) :: value
      real(c_double) :: gradient(*)
      type(c_ptr), value :: user
    end function
    integer(c_int) function limm_jacobian_fn(t, y, f, out, user) &
        bind(c)
      import
      real(c_double), value :: t
      real(c_double), intent(in) :: y(*)
      real(c_double), intent(in) :: f(*)
      real(c_double) :: out(*)
      type(c_ptr), value :: user
    end function
    integer(c_int) function limm_product_fn(t, y, f, v, out, user) &
        bind(c)
      import
      real(c_double), value :: t
      real(c_double), intent(in) :: y(*)
      real(c_double), intent(in) :: f(*)
      real(c_double), intent(in) :: v(*)
      real(c_double) :: out(*)
      type(c_ptr), value :: user
    end function
    integer(c_int) function limm_prepare_fn(t, y, f, gamma, refresh, user) &
        bind(c)
      import
      real(c_double), value :: t
      real(c_double), intent(in) :: y(*)
      real(c_double), intent(in) :: f(*)
      real(c_double), value :: gamma
      integer(c_int), value :: refresh
      type(c_ptr), value :: user
    end function
    integer(c_int) function limm_solve_fn(t, y, gamma, rhs, x, user) &
        bind(c)
      import
      real(c_double), value :: t
      real(c_double), intent(in) :: y(*)
      real(c_double), value :: gamma
      real(c_double), intent(in) :: rhs(*)
      real(c_double) :: x(*)
      type(c_ptr), value :: user
    end function
    integer(c_int) function limm_mass_product_fn(v, out, user) &
        bind(c)
      import
      real(c_double), intent(in) :: v(*)
      real(c_double) :: out(*)
      type(c_ptr), value :: user
    end function
    integer(c_int) function limm_event_fn(event, t, y, value, user) &
        bind(c)
      import
      integer(c_int), value :: event
      real(c_double), value :: t
      real(c_double), intent(in) :: y(*)
      real(c_double) :: value
      type(c_ptr), value :: user
    end function
    integer(c_int) function limm_reset_fn(event, t, y, user) &
        bind(c)
      import
      integer(c_int), value :: event
      real(c_double), value :: t
      real(c_double) :: y(*)
      type(c_ptr), value :: user
    end function
    integer(c_int) function limm_sum_fn(sums, count, user) &
        bind(c)
      import
      real(c_double) :: sums(*)
      integer(c_int), value :: count
      type(c_ptr), value :: user
    end function
    integer(c_int) function limm_residual_fn(t, y, slope, out, user) &
        bind(c)
      import
      real(c_double), value :: t
      real(c_double), intent(in) :: y(*)
      real(c_double), intent(in) :: slope(*)
      real(c_double) :: out(*)
      type(c_ptr), value :: user
    end function
  end interface

  interface
    integer(c_int) function limm_enable_error_estimate(solver) &
        bind(c)
      import
      type(c_ptr), value :: solver
    end function
    integer(c_int) function limm_estimate_error(solver, errors, length, value) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double) :: errors(*)
      integer(c_int64_t), value :: length
      real(c_double) :: value
    end function
    integer(c_int) function limm_solve_within(solver, target, t_start, y, length, times, outputs, states, value) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), value :: target
      real(c_double), value :: t_start
      real(c_double), intent(in) :: y(*)
      integer(c_int64_t), value :: length
      real(c_double), intent(in) :: times(*)
      integer(c_int64_t), value :: outputs
      real(c_double) :: states(*)
      real(c_double) :: value
    end function
    integer(c_int) function limm_set_parameters(solver, values, scales, length) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double) :: values(*)
      real(c_double), intent(in) :: scales(*)
      integer(c_int64_t), value :: length
    end function
    integer(c_int) function limm_add_moving_discontinuity(solver, parameter) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: parameter
    end function
    integer(c_int) function limm_set_parameter_derivative(solver, derivative) &
        bind(c)
      import
      type(c_ptr), value :: solver
      procedure(limm_parameter_fn), optional :: derivative
    end function
    integer(c_int) function limm_set_transposed_products(solver, by_state, by_parameters) &
        bind(c)
      import
      type(c_ptr), value :: solver
      procedure(limm_transposed_fn), optional :: by_state
      procedure(limm_transposed_fn), optional :: by_parameters
    end function
    integer(c_int) function limm_set_integrals(solver, length, integrands, rtol, atol) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int64_t), value :: length
      procedure(limm_field_fn), optional :: integrands
      real(c_double), value :: rtol
      real(c_double), value :: atol
    end function
    integer(c_int) function limm_add_sensitivity(solver, parameter, initial, length) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: parameter
      real(c_double), intent(in) :: initial(*)
      integer(c_int64_t), value :: length
    end function
    integer(c_int) function limm_set_error_control(solver, control) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: control
    end function
    integer(c_int) function limm_get_sensitivities(solver, t, out, length) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), value :: t
      real(c_double) :: out(*)
      integer(c_int64_t), value :: length
    end function
    integer(c_int) function limm_get_integrals(solver, sensitivity, out, length) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: sensitivity
      real(c_double) :: out(*)
      integer(c_int64_t), value :: length
    end function
    integer(c_int) function limm_set_objective(solver, times, length, datum, integrand) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), intent(in) :: times(*)
      integer(c_int64_t), value :: length
      procedure(limm_datum_fn), optional :: datum
      procedure(limm_integrand_fn), optional :: integrand
    end function
    integer(c_int) function limm_gradient(solver, t_start, t_end, y, length, memory, value, by_parameters, parameters, by_initial) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), value :: t_start
      real(c_double), value :: t_end
      real(c_double), intent(in) :: y(*)
      integer(c_int64_t), value :: length
      integer(c_int64_t), value :: memory
      real(c_double) :: value
      real(c_double) :: by_parameters(*)
      integer(c_int64_t), value :: parameters
      real(c_double) :: by_initial(*)
    end function
    integer(c_int) function limm_set_dense_jacobian(solver, layout, jacobian) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: layout
      procedure(limm_jacobian_fn), optional :: jacobian
    end function
    integer(c_int) function limm_set_banded_jacobian(solver, lower, upper, jacobian) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int64_t), value :: lower
      integer(c_int64_t), value :: upper
      procedure(limm_jacobian_fn), optional :: jacobian
    end function
    integer(c_int) function limm_set_sparse_jacobian(solver, layout, offsets, indices, entries, jacobian) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: layout
      integer(c_int64_t), intent(in) :: offsets(*)
      integer(c_int64_t), intent(in) :: indices(*)
      integer(c_int64_t), value :: entries
      procedure(limm_jacobian_fn), optional :: jacobian
    end function
    integer(c_int) function limm_set_jacobian_product(solver, product) &
        bind(c)
      import
      type(c_ptr), value :: solver
      procedure(limm_product_fn), optional :: product
    end function
    integer(c_int) function limm_set_time_derivative(solver, derivative) &
        bind(c)
      import
      type(c_ptr), value :: solver
      procedure(limm_field_fn), optional :: derivative
    end function
    integer(c_int) function limm_declare(solver, property) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: property
    end function
    integer(c_int) function limm_set_rhs_cost(solver, seconds) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), value :: seconds
    end function
    integer(c_int) function limm_set_preconditioner(solver, role, prepare, solve) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: role
      procedure(limm_prepare_fn), optional :: prepare
      procedure(limm_solve_fn), optional :: solve
    end function
    integer(c_int) function limm_set_diagonal_mass(solver, diagonal, length) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), intent(in) :: diagonal(*)
      integer(c_int64_t), value :: length
    end function
    integer(c_int) function limm_set_sparse_mass(solver, layout, offsets, indices, entries, values) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: layout
      integer(c_int64_t), intent(in) :: offsets(*)
      integer(c_int64_t), intent(in) :: indices(*)
      integer(c_int64_t), value :: entries
      real(c_double), intent(in) :: values(*)
    end function
    integer(c_int) function limm_set_varying_mass(solver, layout, offsets, indices, entries, mass) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: layout
      integer(c_int64_t), intent(in) :: offsets(*)
      integer(c_int64_t), intent(in) :: indices(*)
      integer(c_int64_t), value :: entries
      procedure(limm_field_fn), optional :: mass
    end function
    integer(c_int) function limm_set_mass_product(solver, product) &
        bind(c)
      import
      type(c_ptr), value :: solver
      procedure(limm_mass_product_fn), optional :: product
    end function
    integer(c_int) function limm_add_event(solver, crossing, terminal, condition, reset) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: crossing
      integer(c_int), value :: terminal
      procedure(limm_event_fn), optional :: condition
      procedure(limm_reset_fn), optional :: reset
    end function
    integer(c_int) function limm_add_discontinuity(solver, t) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), value :: t
    end function
    integer(c_int) function limm_add_kink(solver, t) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), value :: t
    end function
    integer(c_int) function limm_set_constraints(solver, constraints, length) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), intent(in) :: constraints(*)
      integer(c_int64_t), value :: length
    end function
    integer(c_int) function limm_set_ranks(solver, rank, ranks, sum) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: rank
      integer(c_int), value :: ranks
      procedure(limm_sum_fn), optional :: sum
    end function
    integer(c_int) function limm_set_storage(solver, storage) &
        bind(c)
      import
      type(c_ptr), value :: solver
      procedure(limm_field_fn), optional :: storage
    end function
    integer(c_int) function limm_set_initial_slope(solver, slope, length) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), intent(in) :: slope(*)
      integer(c_int64_t), value :: length
    end function
    integer(c_int) function limm_get_slope(solver, slope, length) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double) :: slope(*)
      integer(c_int64_t), value :: length
    end function
    integer(c_int) function limm_set_index_two(solver, marks, length) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), intent(in) :: marks(*)
      integer(c_int64_t), value :: length
    end function
    type(c_ptr) function limm_version_c() &
        bind(c, name='limm_version')
      import
    end function
    integer(c_int) function limm_create(size, rhs, user, solver) &
        bind(c)
      import
      integer(c_int64_t), value :: size
      procedure(limm_field_fn), optional :: rhs
      type(c_ptr), value :: user
      type(c_ptr), intent(out) :: solver
    end function
    integer(c_int) function limm_create_implicit(size, residual, user, solver) &
        bind(c)
      import
      integer(c_int64_t), value :: size
      procedure(limm_residual_fn), optional :: residual
      type(c_ptr), value :: user
      type(c_ptr), intent(out) :: solver
    end function
    integer(c_int) function limm_free(solver) &
        bind(c)
      import
      type(c_ptr), value :: solver
    end function
    type(c_ptr) function limm_message_c(solver) &
        bind(c, name='limm_message')
      import
      type(c_ptr), value :: solver
    end function
    integer(c_int) function limm_get_state(solver, t, y, length) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double) :: t
      real(c_double) :: y(*)
      integer(c_int64_t), value :: length
    end function
    integer(c_int) function limm_interpolate(solver, t, derivative, out, length) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), value :: t
      integer(c_int), value :: derivative
      real(c_double) :: out(*)
      integer(c_int64_t), value :: length
    end function
    integer(c_int) function limm_get_last_step(solver, span, order) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double) :: span(*)
      integer(c_int) :: order
    end function
    integer(c_int) function limm_get_crossing(solver, event, value) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: event
      integer(c_int) :: value
    end function
    integer(c_int) function limm_get_count(solver, counter, value) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: counter
      integer(c_int64_t) :: value
    end function
    type(c_ptr) function limm_report_c(solver) &
        bind(c, name='limm_report')
      import
      type(c_ptr), value :: solver
    end function
    integer(c_int) function limm_set_tolerances(solver, rtol, atol) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), value :: rtol
      real(c_double), value :: atol
    end function
    integer(c_int) function limm_set_vector_tolerances(solver, rtol, atol, length) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), value :: rtol
      real(c_double), intent(in) :: atol(*)
      integer(c_int64_t), value :: length
    end function
    integer(c_int) function limm_set_step_limits(solver, smallest, largest) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), value :: smallest
      real(c_double), value :: largest
    end function
    integer(c_int) function limm_set_max_steps(solver, steps) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int64_t), value :: steps
    end function
    integer(c_int) function limm_set_max_order(solver, order) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: order
    end function
    integer(c_int) function limm_set_first_step(solver, step) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), value :: step
    end function
    integer(c_int) function limm_set_linear_solver(solver, choice) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: choice
    end function
    integer(c_int) function limm_set_family(solver, family) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: family
    end function
    integer(c_int) function limm_start(solver, t_start, t_end, y, length) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), value :: t_start
      real(c_double), value :: t_end
      real(c_double), intent(in) :: y(*)
      integer(c_int64_t), value :: length
    end function
    integer(c_int) function limm_restart(solver, t_start, t_end, y, length) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), value :: t_start
      real(c_double), value :: t_end
      real(c_double), intent(in) :: y(*)
      integer(c_int64_t), value :: length
    end function
    integer(c_int) function limm_advance(solver, t, reached, number) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), value :: t
      integer(c_int) :: reached
      integer(c_int) :: number
    end function
    integer(c_int) function limm_step(solver, reached, number) &
        bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int) :: reached
      integer(c_int) :: number
    end function
    integer(c_int) function limm_set_state(solver, y, length) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), intent(in) :: y(*)
      integer(c_int64_t), value :: length
    end function
    integer(c_int) function limm_add_stop(solver, t) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), value :: t
    end function
    integer(c_int) function limm_set_end(solver, t) &
        bind(c)
      import
      type(c_ptr), value :: solver
      real(c_double), value :: t
    end function
    integer(c_int) function limm_save_checkpoint_c(solver, path) &
        bind(c, name='limm_save_checkpoint')
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: path(*)
    end function
    integer(c_int) function limm_restore_checkpoint_c(solver, path) &
        bind(c, name='limm_restore_checkpoint')
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: path(*)
    end function
  end interface

contains

  function limm_version() result(text)
    character(:), allocatable :: text
    text = text_at(limm_version_c())
  end function

  function limm_message(solver) result(text)
    type(c_ptr), intent(in) :: solver
    character(:), allocatable :: text
    text = text_at(limm_message_c(solver))
  end function

  function limm_report(solver) result(text)
    type(c_ptr), intent(in) :: solver
    character(:), allocatable :: text
    text = text_at(limm_report_c(solver))
  end function

  integer(c_int) function limm_save_checkpoint(solver, path)
    type(c_ptr), intent(in) :: solver
    character(*), intent(in) :: path
    limm_save_checkpoint = limm_save_checkpoint_c(solver, trim(path)//c_null_char)
  end function

  integer(c_int) function limm_restore_checkpoint(solver, path)
    type(c_ptr), intent(in) :: solver
    character(*), intent(in) :: path
    limm_restore_checkpoint = limm_restore_checkpoint_c(solver, trim(path)//c_null_char)
  end function

  function text_at(address) result(text)
    type(c_ptr), intent(in) :: address
    character(:), allocatable :: text
    character(kind=c_char), pointer :: letters(:)
    interface
      integer(c_size_t) function strlen(string) bind(c)
        import
        type(c_ptr), value :: string
      end function
    end interface
    call c_f_pointer(address, letters, [strlen(address)])
    allocate (character(size(letters)) :: text)
    text = transfer(letters, text)
  end function

end module
