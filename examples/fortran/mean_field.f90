!> A Hartree-Fock chain with two spins, made self-consistent under bias. The ranks split into two communicators,
!> one for each bias, and a rank holds only its own rows of H and of the density matrix.
program mean_field
  use mpi
  use findgf_transport
  implicit none
  integer, parameter :: dp = kind(1d0), n = 12
  real(dp), parameter :: hopping = 2.7_dp, onsite_repulsion = 2, bond_repulsion = 0.5_dp, field = 0.3_dp
  real(dp), parameter :: biases(2) = [0.2_dp, 0.5_dp]
  character(4), parameter :: spins(2) = ["up  ", "down"]
  type(findgf_job) :: job
  integer :: comm, colour, rank, ranks, status, i, spin, step
  integer, allocatable :: mine(:), rows(:), cols(:)
  real(dp), allocatable :: bare(:), old(:, :), new(:, :), weighted(:), current(:), density(:)
  real(dp) :: bias, change, band_energy

  call MPI_Init(status)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank, status)
  colour = mod(rank, 2)
  call MPI_Comm_split(MPI_COMM_WORLD, colour, rank, comm, status)
  call MPI_Comm_rank(comm, rank, status)
  call MPI_Comm_size(comm, ranks, status)
  bias = biases(colour + 1)

  mine = [(i, i=rank + 1, n, ranks)]
  rows = [mine, pack(mine, mine > 1), pack(mine, mine < n)]
  cols = [mine, pack(mine, mine > 1) - 1, pack(mine, mine < n) + 1]
  ! A barrier on two sites, and the bias as a ramp.
  bare = merge(merge(1, 0, rows == 6 .or. rows == 7) + bias*(0.5_dp - rows/(n + 1.0_dp)), -hopping, rows == cols)

  call job%create(comm, status)
  call check()
  call job%set_keys([character(80) :: &
                     '[device]', 'hamiltonian = ["up", "down"]', &
                     '[[lead]]', 'h00 = "cell"', 'h01 = "onward"', 'coupling = "left"', &
                     'mu = 0', 'temperature = 1000', &
                     '[[lead]]', 'h00 = "cell"', 'h01 = "onward"', 'coupling = "right"', &
                     'mu = 0', 'temperature = 1000', &
                     '[integration]', 'tolerance = 1e-8', &
                     '[output]', 'observables = ["current", "density_matrix", "energy_density_matrix"]'], status)
  call check()
  call set_one_entry("cell", 1, 1, 0.0_dp)
  call set_one_entry("onward", 1, 1, -hopping)
  call set_one_entry("left", n, 1, -hopping)
  call set_one_entry("right", n, n, -hopping)
  do spin = 1, 2
    call job%set_coordinates(spins(spin), FINDGF_SHARE, n, n, rows, cols, status)
    call check()
  end do

  old = spread(merge(0.5_dp, 0.3_dp, rows == cols), 2, 2)
  new = old
  do step = 1, 100
    do spin = 1, 2
      call job%set_values(spins(spin), bare + merge(onsite_repulsion*(old(:, 3 - spin) - 0.5_dp) + field*(spin - 1.5_dp), &
                                                    -bond_repulsion*old(:, spin), rows == cols), status)
      call check()
    end do
    if (step == 1) then
      call job%set_potential([real(dp) ::], status, on_leads=[bias, -bias]/2)
      call check()
      call job%set_chemical_potentials([bias, -bias]/2, status)
      call check()
    end if
    call job%evaluate(status)
    call check()
    if (job%warning(1) /= "") error stop job%warning(1)
    do spin = 1, 2
      call job%result_on("density_matrix", spins(spin), spin, new(:, spin), status)
      call check()
    end do
    change = maxval(abs(new - old))
    call MPI_Allreduce(MPI_IN_PLACE, change, 1, MPI_DOUBLE_PRECISION, MPI_MAX, comm, status)
    if (change < 1e-7_dp) exit
    old = old + 0.7_dp*(new - old)
  end do
  if (change >= 1e-7_dp) error stop "the loop has not converged"

  allocate (weighted(size(rows)))
  band_energy = 0
  do spin = 1, 2
    call job%result_on("energy_density_matrix", spins(spin), spin, weighted, status)
    call check()
    band_energy = band_energy + sum(weighted, rows == cols)
  end do
  call MPI_Allreduce(MPI_IN_PLACE, band_energy, 1, MPI_DOUBLE_PRECISION, MPI_SUM, comm, status)
  call job%result("current", current, status)
  call check()
  call job%result("density", density, status)
  call check()
  if (rank == 0) print '("bias ", f3.1, " V: current ", es15.8, " A, band energy ", f12.7, " eV, density", *(f10.7))', &
    bias, current(1), band_energy, density
  call job%destroy()
  call MPI_Finalize(status)

contains

  subroutine check()
    if (status /= FINDGF_OK) error stop job%last_error()
  end subroutine

  !> A matrix of one column, which every rank gives whole.
  subroutine set_one_entry(name, height, row, value)
    character(*), intent(in) :: name
    integer, intent(in) :: height, row
    real(dp), intent(in) :: value
    call job%set_coordinates(name, FINDGF_WHOLE, height, 1, [row], [1], status)
    call check()
    call job%set_values(name, [value], status)
    call check()
  end subroutine

end program
