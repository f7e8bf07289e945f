!> The density of states and the filling of a chain between a full and an empty lead. Rows are dealt in turn.
program chain
  use mpi
  use findgf
  implicit none
  integer, parameter :: dp = kind(1d0), n = 100
  type(findgf_solver) :: solver
  integer :: rank, ranks, status, i, step
  integer, allocatable :: mine(:), inner(:), rows(:), cols(:), full(:)
  complex(dp), allocatable :: a(:), gr(:), gless(:)
  real(dp) :: energy, velocity, spectral, filling

  call MPI_Init(status)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank, status)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks, status)
  mine = [(i, i=rank + 1, n, ranks)]
  inner = pack(mine, mine < n)
  full = pack(mine, mine == 1)
  rows = [mine, inner, inner + 1]
  cols = [mine, inner + 1, inner]
  allocate (gr(size(mine)), gless(size(mine)))

  call solver%create(MPI_COMM_WORLD, n, status)
  if (status == FINDGF_OK) call solver%set_coordinates(FINDGF_A, rows, cols, status)
  if (status == FINDGF_OK) call solver%set_coordinates(FINDGF_SIGMA, full, full, status)
  if (status == FINDGF_OK) call solver%set_coordinates(FINDGF_WANTED, mine, mine, status)
  if (status == FINDGF_OK) call solver%analyse(FINDGF_LISTED, status)
  if (status /= FINDGF_OK) error stop solver%last_error()

  do step = 0, 3
    energy = step - 1.5_dp
    velocity = sqrt(4 - energy**2)
    a = merge(cmplx(energy, 0, dp), (1.0_dp, 0.0_dp), rows == cols)
    where (rows == cols .and. (rows == 1 .or. rows == n)) a = a - cmplx(energy, -velocity, dp)/2
    call solver%factor(a, status)
    if (status == FINDGF_OK) call solver%retarded_and_lesser(full*cmplx(0, velocity, dp), gr, gless, status)
    if (status /= FINDGF_OK) error stop solver%last_error()

    spectral = -2*aimag(gr(1))
    filling = aimag(gless(1))/spectral
    if (rank == 0) print '("E = ", sp, f4.1, ss, ": spectral function ", f8.6, ", filling ", f8.6)', energy, spectral, filling
    if (abs(spectral - 2/velocity) > 1e-9_dp .or. abs(filling - 0.5_dp) > 1e-9_dp) error stop "not the closed form"
  end do
  call solver%destroy()
  call MPI_Finalize(status)
end program
