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
  complex(dp), allocatable :: a(:), gr(:), gless(:)
  complex(dp) :: y(2, 1)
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
  call solver%destroy()
  call MPI_Finalize(status)

contains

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
