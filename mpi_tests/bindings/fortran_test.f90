!> Every procedure of the module, on the second difference, whose inverse has a closed form.
program fortran_test
  use, intrinsic :: iso_c_binding, only: c_int64_t
  use mpi
  use findgf
  implicit none
  integer, parameter :: dp = kind(1d0)
  type(findgf_solver) :: solver
  integer :: rank, ranks, n, status, i, j, given
  integer, allocatable :: starts(:), rows(:), cols(:), at_rows(:), at_cols(:)
  complex(dp), allocatable :: a(:), gr(:), gless(:), both(:, :)
  complex(dp) :: y(2, 1), logarithm
  real(dp) :: residual

  call MPI_Init(status)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank, status)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks, status)
  n = 3*ranks
  allocate (rows(0), cols(0), a(0))
  starts = [1]
  do i = rank + 1, n, ranks
    do j = max(1, i - 1), min(n, i + 1)
      rows = [rows, i]
      cols = [cols, j]
      a = [a, cmplx(merge(2, -1, i == j), 0, dp)]
    end do
    starts = [starts, size(cols) + 1]
  end do

  call solver%create(MPI_COMM_WORLD, n, status)
  call solver%set_coordinates(FINDGF_SIGMA, rows(merge(2, 1, rank == ranks - 1):), cols, status)
  call expect(status == FINDGF_ERROR_INPUT .and. index(solver%last_error(), "differ in length") > 0, "lengths")
  call solver%set_coordinates(FINDGF_SIGMA, rows, cols, status)
  call solver%set_csr(FINDGF_A, starts, cols, status, rows=[(i, i=rank + 1, n, ranks)])
  call solver%set_option("shared_front", 2_c_int64_t, status)
  call solver%analyse(FINDGF_PATTERN, status)
  call solver%entries(at_rows, at_cols, status)
  allocate (gr(size(at_rows)), gless(size(at_rows)))
  call solver%factor(a*merge(0, 1, rank == 0), status)
  call expect(status == FINDGF_ERROR_NUMERICAL .and. index(solver%last_error(), "singular") > 0, "singular")
  call solver%factor(a, status, FINDGF_SYMMETRIC)
  call solver%retarded(gr, status)
  call expect(all(abs(gr - inverse(at_rows, at_cols)) < 1d-12), "Gr")
  call solver%lesser(2*a, gless, status)
  call expect(all(abs(gless - 2*gr) < 1d-11), "G<")
  call solver%retarded_and_lesser(a, gr, gless, status)
  call expect(all(abs(gless - inverse(at_rows, at_cols)) < 1d-11), "both")
  given = merge(2, 0, rank == 0)
  call solver%apply([(i, i=1, given)], [(i, i=1, given)], [((1d0, 0d0), i=1, given)], [n], y, status)
  call expect(all(abs(y(:, 1) - inverse([1, 2], n)) < 1d-12), "apply")
  call solver%lesser_from_columns([(i, i=1, given)], [(i, i=1, given)], [((1d0, 0d0), i=1, given)], &
                                  [(1d0, 0d0), (0d0, 0d0)], gless, status)
  call expect(all(abs(gless - inverse(at_rows, 1)*inverse(at_cols, 1)) < 1d-12), "columns")
  call solver%statistic("residual", residual, status)
  call expect(abs(residual) < 1d-12 .and. solver%warning(1) == "" .and. len(findgf_version()) >= 5, "report")
  allocate (both(size(gr), 2))
  call solver%green_functions(reshape([a, (0d0, 3d0)*a], [size(a), 2]), gr, both, status)
  call expect(all(abs(both(:, 1) - gr) + abs(both(:, 2) - (0d0, 3d0)*gr) < 1d-11) .and. status == 0, "two Sigmas")
  call solver%factor(-a, status)
  call solver%inertia(i, j, status)
  call expect(i == n .and. j == 0, "inertia")
  ! With row 1 times i, column 1 of Gr is over i.
  call solver%factor(a*merge((0d0, 1d0), (1d0, 0d0), rows == 1), status)
  call solver%log_determinant(logarithm, status)
  call expect(abs(logarithm - log(cmplx(0, n + 1, dp))) < 1d-12, "log det")
  call solver%apply_transposed([(i, i=1, given)], [(i, i=1, given)], [((1d0, 0d0), i=1, given)], [1], y, status)
  call expect(all(abs(y(:, 1) - (0d0, -1d0)*inverse([1, 2], 1)) < 1d-12), "transposed")
  call solver%apply_adjoint([(i, i=1, given)], [(i, i=1, given)], [((1d0, 0d0), i=1, given)], [1], y, status)
  call expect(all(abs(y(:, 1) - (0d0, 1d0)*inverse([1, 2], 1)) < 1d-12), "adjoint")
  call in_blocks()
  call solver%destroy()
  call MPI_Finalize(status)

contains

  !> Each rank has three rows as one block, within a larger array. Both energies have the same matrix.
  subroutine in_blocks()
    complex(dp), target :: values(4, 9), results(2, 3, 3, 3, 2)
    type(findgf_block), allocatable :: blocks(:), out(:, :)
    integer :: count, k, m
    count = merge(3, 1, rank < ranks - 1)
    values = 0
    values(:3, :3) = reshape([2, -1, 0, -1, 2, -1, 0, -1, 2], [3, 3])
    values(1, 6) = -1
    values(3, 7) = -1
    allocate (blocks(count), out(count, 2))
    do k = 1, count
      blocks(k) = findgf_block_of(values(:3, 3*k - 2:3*k))
      do m = 1, 2
        out(k, m) = findgf_block_of(results(m, :, :, k, :))
      end do
    end do
    call solver%create(MPI_COMM_WORLD, ranks, status)
    call solver%set_tridiagonal(rank + 1, 1, status)
    call solver%analyse_blocks([(3, k=1, ranks)], status)
    call solver%solve_blocks(blocks, out(:, 1), status, gless=out(:, 2:2))
    call expect(status == FINDGF_ERROR_INPUT, "a result without its Sigma")
    call solver%solve_blocks(blocks, out(:, 1), status, reshape(blocks, [count, 1]), out(:, 2:2))
    call expect(status == FINDGF_OK, "blocks")
    do k = 1, count
      do i = 1, 3
        do j = 1, 3
          call expect(all(abs(results(:, i, j, k, :) - inverse(3*rank + i + merge(3, 0, k == 2), &
                                                               3*rank + j + merge(3, 0, k == 3))) < 1d-11), "a block")
        end do
      end do
    end do
  end subroutine

  elemental real(dp) function inverse(row, col)
    integer, intent(in) :: row, col
    inverse = min(row, col)*(n + 1d0 - max(row, col))/(n + 1)
  end function

  subroutine expect(condition, what)
    logical, intent(in) :: condition
    character(*), intent(in) :: what
    if (.not. condition) error stop "wrong: "//what//"; the last error was: "//solver%last_error()
  end subroutine

end program
