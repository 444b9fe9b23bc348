! Advection and diffusion on a line, with a banded Jacobian.
module line
  use limm
  implicit none
  integer(c_int64_t), parameter :: n = 99
  real(c_double), parameter :: h = 1d0/(n + 1), speed = 5
  real(c_double), parameter :: west = 1/h**2 + speed/(2*h), east = 1/h**2 - speed/(2*h)

contains

  integer(c_int) function rhs(t, y, out, user) bind(c)
    real(c_double), value :: t
    real(c_double), intent(in) :: y(*)
    real(c_double) :: out(*)
    type(c_ptr), value :: user
    out(:n) = -2/h**2*y(:n)
    out(2:n) = out(2:n) + west*y(:n - 1)
    out(:n - 1) = out(:n - 1) + east*y(2:n)
    rhs = 0
  end function

  integer(c_int) function jacobian(t, y, f, out, user) bind(c)
    real(c_double), value :: t
    real(c_double), intent(in) :: y(*), f(*)
    real(c_double) :: out(*)
    type(c_ptr), value :: user
    out(1:3*n:3) = east
    out(2:3*n:3) = -2/h**2
    out(3:3*n:3) = west
    jacobian = 0
  end function

end module

program advection
  use line
  implicit none
  real(c_double), parameter :: pi = acos(-1d0), t_end = 0.1d0
  type(c_ptr) :: solver
  real(c_double) :: start(n), y(n), t, rate, error
  integer(c_int) :: reached, number
  integer :: i

  ! An eigenvector of the Jacobian, which decays at a known rate.
  start = [(sqrt(west/east)**i*sin(pi*i*h), i=1, n)]
  rate = 2/h**2 - 2*sqrt(west*east)*cos(pi*h)

  call check(limm_create(n, rhs, c_null_ptr, solver))
  call check(limm_set_banded_jacobian(solver, 1_c_int64_t, 1_c_int64_t, jacobian))
  call check(limm_set_tolerances(solver, 1d-9, 1d-9))
  call check(limm_start(solver, 0d0, t_end, start, n))
  call check(limm_advance(solver, t_end, reached, number))
  call check(limm_get_state(solver, t, y, n))
  print '(a)', limm_report(solver)
  call check(limm_free(solver))

  error = maxval(abs(y - start*exp(-rate*t)))
  print '(a, es8.1)', 'error', error
  if (reached /= LIMM_REACHED_END .or. .not. error < 1d-7) error stop

contains

  subroutine check(status)
    integer(c_int), intent(in) :: status
    if (status /= LIMM_OK) error stop limm_message(solver)
  end subroutine

end program
