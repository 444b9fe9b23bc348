! A conical tank that drains, in the conservative and in the implicit form. At the level h it holds
! h**3 and loses sqrt(h), so h**2.5 falls at the rate 5/6.
module cone
  use limm
  implicit none
  integer(c_int64_t), parameter :: n = 1
  type(c_ptr) :: solver

contains

  integer(c_int) function volume(t, y, out, user) bind(c)
    real(c_double), value :: t
    real(c_double), intent(in) :: y(*)
    real(c_double) :: out(*)
    type(c_ptr), value :: user
    out(1) = y(1)**3
    volume = 0
  end function

  integer(c_int) function inflow(t, y, out, user) bind(c)
    real(c_double), value :: t
    real(c_double), intent(in) :: y(*)
    real(c_double) :: out(*)
    type(c_ptr), value :: user
    out(1) = -sqrt(y(1))
    inflow = 0
  end function

  integer(c_int) function residual(t, y, slope, out, user) bind(c)
    real(c_double), value :: t
    real(c_double), intent(in) :: y(*), slope(*)
    real(c_double) :: out(*)
    type(c_ptr), value :: user
    out(1) = 3*y(1)**2*slope(1) + sqrt(y(1))
    residual = 0
  end function

  ! The derivative of the residual by the level, which depends on the slope.
  integer(c_int) function jacobian(t, y, f, out, user) bind(c)
    real(c_double), value :: t
    real(c_double), intent(in) :: y(*), f(*)
    real(c_double) :: out(*)
    type(c_ptr), value :: user
    real(c_double) :: slope(n)
    jacobian = limm_get_slope(solver, slope, n)
    if (jacobian == LIMM_OK) out(1) = 6*y(1)*slope(1) + 0.5d0/sqrt(y(1))
  end function

end module

program tank
  use cone
  implicit none

  call check(limm_create(n, inflow, c_null_ptr, solver))
  call check(limm_set_storage(solver, volume))
  call drain('conservative')

  call check(limm_create_implicit(n, residual, c_null_ptr, solver))
  call check(limm_set_dense_jacobian(solver, LIMM_BY_COLUMNS, jacobian))
  call drain('implicit')

contains

  subroutine drain(form)
    character(*), intent(in) :: form
    real(c_double) :: level(n), t, error
    integer(c_int) :: reached, number
    call check(limm_set_tolerances(solver, 1d-9, 1d-9))
    call check(limm_start(solver, 0d0, 1d0, [1d0], n))
    call check(limm_advance(solver, 1d0, reached, number))
    call check(limm_get_state(solver, t, level, n))
    call check(limm_free(solver))
    error = abs(level(1) - (1 - 5*t/6)**0.4d0)
    print '(2a, es8.1)', form, ' form: error', error
    if (reached /= LIMM_REACHED_END .or. .not. error < 1d-6) error stop
  end subroutine

  subroutine check(status)
    integer(c_int), intent(in) :: status
    if (status /= LIMM_OK) error stop limm_message(solver)
  end subroutine

end program
