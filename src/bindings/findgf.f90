!> Selected entries of Gr and G< for Fortran, over the C API. See docs/fortran.md.
module findgf
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: findgf_version, findgf_block_of

  integer, parameter, public :: FINDGF_OK = 0, FINDGF_ERROR_SYSTEM = 1, FINDGF_ERROR_INPUT = 2, &
                                FINDGF_ERROR_NUMERICAL = 3, FINDGF_ERROR_MEMORY = 4
  integer, parameter, public :: FINDGF_A = 0, FINDGF_SIGMA = 1, FINDGF_WANTED = 2
  integer, parameter, public :: FINDGF_PATTERN = 0, FINDGF_DIAGONAL = 1, FINDGF_LISTED = 2
  integer, parameter, public :: FINDGF_DETECT = 0, FINDGF_SYMMETRIC = 1, FINDGF_HERMITIAN = 2, &
                                FINDGF_SKEW_HERMITIAN = 3
  integer, parameter, public :: FINDGF_BACKEND_AUTOMATIC = 0, FINDGF_BACKEND_OWN = 1, FINDGF_BACKEND_SCALAPACK = 2

  !> Where a dense block, or a stack of them, lies. As it is declared, it stands for zero.
  type, public, bind(c) :: findgf_block
    type(c_ptr) :: data = c_null_ptr
    integer(c_int32_t) :: rows = 0, cols = 0
    integer(c_int64_t) :: row_stride = 0, col_stride = 0, energies = 0, energy_stride = 0
  end type

  !> For array(row, column) or array(row, column, energy), which must be a target, or a section of one.
  interface findgf_block_of
    module procedure block_of_matrix, block_of_stack
  end interface

  !> It has no finaliser, since destroy is collective.
  type, public :: findgf_solver
    private
    type(c_ptr) :: handle = c_null_ptr
  contains
    procedure :: create, destroy, set_coordinates, set_csr, set_option, analyse, entries
    procedure :: factor, retarded, lesser, retarded_and_lesser, apply, lesser_from_columns
    procedure :: green_functions, apply_transposed, apply_adjoint, log_determinant, inertia
    procedure :: set_tridiagonal, analyse_blocks, solve_blocks
    procedure :: statistic, last_error, warning, note
  end type

  interface
    type(c_ptr) function c_version() bind(c, name="findgf_version")
      import
    end function
    type(c_ptr) function c_last_error(solver) bind(c, name="findgf_last_error")
      import
      type(c_ptr), value :: solver
    end function
    type(c_ptr) function c_note(solver) bind(c, name="findgf_note")
      import
      type(c_ptr), value :: solver
    end function
    type(c_ptr) function c_warning(solver, index) bind(c, name="findgf_warning")
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: index
    end function
    integer(c_int) function c_create_fortran(comm, size, base, solver) bind(c, name="findgf_create_fortran")
      import
      integer(c_int), value :: comm
      integer(c_int32_t), value :: size, base
      type(c_ptr), intent(out) :: solver
    end function
    integer(c_int) function c_set_coordinates(solver, which, count, rows, cols) &
        bind(c, name="findgf_set_coordinates")
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: which
      integer(c_int64_t), value :: count
      integer(c_int32_t), intent(in) :: rows(*), cols(*)
    end function
    integer(c_int) function c_set_csr(solver, which, row_count, rows, starts, count, cols) &
        bind(c, name="findgf_set_csr")
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: which
      integer(c_int32_t), value :: row_count
      integer(c_int32_t), intent(in), optional :: rows(*)
      integer(c_int32_t), intent(in) :: starts(*)
      integer(c_int64_t), value :: count
      integer(c_int32_t), intent(in) :: cols(*)
    end function
    integer(c_int) function c_set_option(solver, name, value) bind(c, name="findgf_set_option")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      integer(c_int64_t), value :: value
    end function
    integer(c_int) function c_analyse(solver, entries) bind(c, name="findgf_analyse")
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: entries
    end function
    integer(c_int) function c_entries(solver, count, rows, cols) bind(c, name="findgf_entries")
      import
      type(c_ptr), value :: solver
      integer(c_int64_t), intent(out) :: count
      type(c_ptr), intent(out) :: rows, cols
    end function
    integer(c_int) function c_factor(solver, count, a, symmetry) bind(c, name="findgf_factor")
      import
      type(c_ptr), value :: solver
      integer(c_int64_t), value :: count
      complex(c_double_complex), intent(in) :: a(*)
      integer(c_int), value :: symmetry
    end function
    integer(c_int) function c_retarded(solver, count, gr) bind(c, name="findgf_retarded")
      import
      type(c_ptr), value :: solver
      integer(c_int64_t), value :: count
      complex(c_double_complex), intent(out) :: gr(*)
    end function
    integer(c_int) function c_lesser(solver, sigma_count, sigma, symmetry, count, gless) &
        bind(c, name="findgf_lesser")
      import
      type(c_ptr), value :: solver
      integer(c_int64_t), value :: sigma_count
      complex(c_double_complex), intent(in) :: sigma(*)
      integer(c_int), value :: symmetry
      integer(c_int64_t), value :: count
      complex(c_double_complex), intent(out) :: gless(*)
    end function
    integer(c_int) function c_retarded_and_lesser(solver, sigma_count, sigma, symmetry, count, gr, gless) &
        bind(c, name="findgf_retarded_and_lesser")
      import
      type(c_ptr), value :: solver
      integer(c_int64_t), value :: sigma_count
      complex(c_double_complex), intent(in) :: sigma(*)
      integer(c_int), value :: symmetry
      integer(c_int64_t), value :: count
      complex(c_double_complex), intent(out) :: gr(*), gless(*)
    end function
    integer(c_int) function c_lesser_from_columns(solver, columns, count, rows, cols, values, weights, result_count, gless) &
        bind(c, name="findgf_lesser_from_columns")
      import
      type(c_ptr), value :: solver
      integer(c_int32_t), value :: columns
      integer(c_int64_t), value :: count
      integer(c_int32_t), intent(in) :: rows(*), cols(*)
      complex(c_double_complex), intent(in) :: values(*)
      complex(c_double_complex), intent(in) :: weights(*)
      integer(c_int64_t), value :: result_count
      complex(c_double_complex), intent(out) :: gless(*)
    end function
    integer(c_int) function c_green_functions(solver, sigma_number, sigma_count, sigmas, symmetry, count, gr, gless) &
        bind(c, name="findgf_green_functions")
      import
      type(c_ptr), value :: solver
      integer(c_int32_t), value :: sigma_number
      integer(c_int64_t), value :: sigma_count, count
      complex(c_double_complex), intent(in) :: sigmas(*)
      integer(c_int), value :: symmetry
      complex(c_double_complex), intent(out) :: gr(*), gless(*)
    end function
    integer(c_int) function c_log_determinant(solver, value) bind(c, name="findgf_log_determinant")
      import
      type(c_ptr), value :: solver
      complex(c_double_complex), intent(out) :: value
    end function
    integer(c_int) function c_inertia(solver, negative, positive) bind(c, name="findgf_inertia")
      import
      type(c_ptr), value :: solver
      integer(c_int32_t), intent(out) :: negative, positive
    end function
    integer(c_int) function c_set_tridiagonal(solver, first, count) bind(c, name="findgf_set_tridiagonal")
      import
      type(c_ptr), value :: solver
      integer(c_int32_t), value :: first, count
    end function
    integer(c_int) function c_analyse_blocks(solver, count, sizes) bind(c, name="findgf_analyse_blocks")
      import
      type(c_ptr), value :: solver
      integer(c_int32_t), value :: count
      integer(c_int32_t), intent(in) :: sizes(*)
    end function
    integer(c_int) function c_solve_blocks(solver, a_count, a, a_symmetry, sigma_number, sigma_count, sigmas, &
                                           sigma_symmetry, count, gr, gless) bind(c, name="findgf_solve_blocks")
      import
      type(c_ptr), value :: solver
      integer(c_int64_t), value :: a_count, sigma_count, count
      integer(c_int32_t), value :: sigma_number
      integer(c_int), value :: a_symmetry, sigma_symmetry
      type(findgf_block), intent(in) :: a(*), sigmas(*), gr(*), gless(*)
    end function
    integer(c_int) function c_statistic(solver, name, value) bind(c, name="findgf_statistic")
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), intent(out) :: value
    end function
    subroutine c_destroy(solver) bind(c, name="findgf_destroy")
      import
      type(c_ptr), value :: solver
    end subroutine
    integer(c_size_t) function c_strlen(text) bind(c, name="strlen")
      import
      type(c_ptr), value :: text
    end function
  end interface

  abstract interface
    integer(c_int) function c_product(solver, columns, count, rows, cols, values, wanted_count, wanted_rows, y) bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_int32_t), value :: columns
      integer(c_int64_t), value :: count
      integer(c_int32_t), intent(in) :: rows(*), cols(*)
      complex(c_double_complex), intent(in) :: values(*)
      integer(c_int64_t), value :: wanted_count
      integer(c_int32_t), intent(in) :: wanted_rows(*)
      complex(c_double_complex), intent(out) :: y(*)
    end function
  end interface
  procedure(c_product), bind(c, name="findgf_apply") :: c_apply
  procedure(c_product), bind(c, name="findgf_apply_transposed") :: c_apply_transposed
  procedure(c_product), bind(c, name="findgf_apply_adjoint") :: c_apply_adjoint

contains

  !> The length that some arrays share, or -1, which the C API refuses on all ranks.
  pure integer(c_int64_t) function shared(lengths)
    integer, intent(in) :: lengths(:)
    shared = merge(lengths(1), -1, all(lengths == lengths(1)))
  end function

  pure integer function given(argument, fallback)
    integer, intent(in), optional :: argument
    integer, intent(in) :: fallback
    given = fallback
    if (present(argument)) given = argument
  end function

  function text_at(address) result(text)
    type(c_ptr), intent(in) :: address
    character(:), allocatable :: text
    character(kind=c_char), pointer :: letters(:)
    integer :: k
    text = ""
    if (.not. c_associated(address)) return
    call c_f_pointer(address, letters, [c_strlen(address)])
    do k = 1, size(letters)
      text = text//letters(k)
    end do
  end function

  function findgf_version() result(text)
    character(:), allocatable :: text
    text = text_at(c_version())
  end function

  function last_error(self) result(text)
    class(findgf_solver), intent(in) :: self
    character(:), allocatable :: text
    text = text_at(c_last_error(self%handle))
  end function

  !> How to launch, if this rank has too few cores for its threads; else empty.
  function note(self) result(text)
    class(findgf_solver), intent(in) :: self
    character(:), allocatable :: text
    text = text_at(c_note(self%handle))
  end function

  !> Warning number `index`, from 1; empty if there is no such.
  function warning(self, index) result(text)
    class(findgf_solver), intent(in) :: self
    integer, intent(in) :: index
    character(:), allocatable :: text
    text = text_at(c_warning(self%handle, index - 1))
  end function

  subroutine destroy(self)
    class(findgf_solver), intent(inout) :: self
    call c_destroy(self%handle)
    self%handle = c_null_ptr
  end subroutine

  subroutine create(self, comm, order, status, base)
    class(findgf_solver), intent(inout) :: self
    integer, intent(in) :: comm, order
    integer, intent(in), optional :: base
    integer, intent(out) :: status
    call self%destroy()
    status = c_create_fortran(comm, order, given(base, 1), self%handle)
  end subroutine

  subroutine set_coordinates(self, which, rows, cols, status)
    class(findgf_solver), intent(inout) :: self
    integer, intent(in) :: which
    integer(c_int32_t), intent(in) :: rows(:), cols(:)
    integer, intent(out) :: status
    status = c_set_coordinates(self%handle, which, shared([size(rows), size(cols)]), rows, cols)
  end subroutine

  subroutine set_csr(self, which, starts, cols, status, rows)
    class(findgf_solver), intent(inout) :: self
    integer, intent(in) :: which
    integer(c_int32_t), intent(in) :: starts(:), cols(:)
    integer(c_int32_t), intent(in), optional, contiguous :: rows(:)
    integer, intent(out) :: status
    integer :: row_count
    row_count = max(size(starts) - 1, 0)
    if (present(rows)) row_count = int(shared([row_count, size(rows)]))
    status = c_set_csr(self%handle, which, row_count, rows, starts, shared([size(cols)]), cols)
  end subroutine

  subroutine set_option(self, name, value, status)
    class(findgf_solver), intent(inout) :: self
    character(*), intent(in) :: name
    integer(c_int64_t), intent(in) :: value
    integer, intent(out) :: status
    status = c_set_option(self%handle, trim(name)//c_null_char, value)
  end subroutine

  subroutine analyse(self, entries, status)
    class(findgf_solver), intent(inout) :: self
    integer, intent(in) :: entries
    integer, intent(out) :: status
    status = c_analyse(self%handle, entries)
  end subroutine

  subroutine entries(self, rows, cols, status)
    class(findgf_solver), intent(inout) :: self
    integer(c_int32_t), allocatable, intent(out) :: rows(:), cols(:)
    integer, intent(out) :: status
    integer(c_int64_t) :: count
    type(c_ptr) :: addresses(2)
    integer(c_int32_t), pointer :: list(:)
    status = c_entries(self%handle, count, addresses(1), addresses(2))
    if (status /= FINDGF_OK) count = 0
    allocate (rows(count), cols(count))
    if (count == 0) return
    call c_f_pointer(addresses(1), list, [count])
    rows = list
    call c_f_pointer(addresses(2), list, [count])
    cols = list
  end subroutine

  subroutine factor(self, a, status, symmetry)
    class(findgf_solver), intent(inout) :: self
    complex(c_double_complex), intent(in) :: a(:)
    integer, intent(in), optional :: symmetry
    integer, intent(out) :: status
    status = c_factor(self%handle, shared([size(a)]), a, given(symmetry, FINDGF_DETECT))
  end subroutine

  subroutine retarded(self, gr, status)
    class(findgf_solver), intent(inout) :: self
    complex(c_double_complex), intent(out) :: gr(:)
    integer, intent(out) :: status
    status = c_retarded(self%handle, shared([size(gr)]), gr)
  end subroutine

  subroutine lesser(self, sigma, gless, status, symmetry)
    class(findgf_solver), intent(inout) :: self
    complex(c_double_complex), intent(in) :: sigma(:)
    complex(c_double_complex), intent(out) :: gless(:)
    integer, intent(in), optional :: symmetry
    integer, intent(out) :: status
    status = c_lesser(self%handle, shared([size(sigma)]), sigma, given(symmetry, FINDGF_DETECT), &
                      shared([size(gless)]), gless)
  end subroutine

  subroutine retarded_and_lesser(self, sigma, gr, gless, status, symmetry)
    class(findgf_solver), intent(inout) :: self
    complex(c_double_complex), intent(in) :: sigma(:)
    complex(c_double_complex), intent(out) :: gr(:), gless(:)
    integer, intent(in), optional :: symmetry
    integer, intent(out) :: status
    status = c_retarded_and_lesser(self%handle, shared([size(sigma)]), sigma, given(symmetry, FINDGF_DETECT), &
                                   shared([size(gr), size(gless)]), gr, gless)
  end subroutine

  subroutine green_functions(self, sigmas, gr, gless, status, symmetry)
    class(findgf_solver), intent(inout) :: self
    complex(c_double_complex), intent(in) :: sigmas(:, :)
    complex(c_double_complex), intent(out) :: gr(:), gless(:, :)
    integer, intent(in), optional :: symmetry
    integer, intent(out) :: status
    status = c_green_functions(self%handle, int(shared([size(sigmas, 2), size(gless, 2)])), shared([size(sigmas, 1)]), &
                               sigmas, given(symmetry, FINDGF_DETECT), shared([size(gr), size(gless, 1)]), gr, gless)
  end subroutine

  integer function apply_by(c_call, self, rows, cols, values, wanted_rows, y) result(status)
    procedure(c_product) :: c_call
    class(findgf_solver), intent(inout) :: self
    integer(c_int32_t), intent(in) :: rows(:), cols(:), wanted_rows(:)
    complex(c_double_complex), intent(in) :: values(:)
    complex(c_double_complex), intent(out) :: y(:, :)
    status = c_call(self%handle, size(y, 1), shared([size(rows), size(cols), size(values)]), rows, cols, values, &
                    shared([size(wanted_rows), size(y, 2)]), wanted_rows, y)
  end function

  !> y(c, k) is row wanted_rows(k) of column c of Gr B.
  subroutine apply(self, rows, cols, values, wanted_rows, y, status)
    class(findgf_solver), intent(inout) :: self
    integer(c_int32_t), intent(in) :: rows(:), cols(:), wanted_rows(:)
    complex(c_double_complex), intent(in) :: values(:)
    complex(c_double_complex), intent(out) :: y(:, :)
    integer, intent(out) :: status
    status = apply_by(c_apply, self, rows, cols, values, wanted_rows, y)
  end subroutine

  !> The same for the transpose of Gr.
  subroutine apply_transposed(self, rows, cols, values, wanted_rows, y, status)
    class(findgf_solver), intent(inout) :: self
    integer(c_int32_t), intent(in) :: rows(:), cols(:), wanted_rows(:)
    complex(c_double_complex), intent(in) :: values(:)
    complex(c_double_complex), intent(out) :: y(:, :)
    integer, intent(out) :: status
    status = apply_by(c_apply_transposed, self, rows, cols, values, wanted_rows, y)
  end subroutine

  !> The same for its adjoint.
  subroutine apply_adjoint(self, rows, cols, values, wanted_rows, y, status)
    class(findgf_solver), intent(inout) :: self
    integer(c_int32_t), intent(in) :: rows(:), cols(:), wanted_rows(:)
    complex(c_double_complex), intent(in) :: values(:)
    complex(c_double_complex), intent(out) :: y(:, :)
    integer, intent(out) :: status
    status = apply_by(c_apply_adjoint, self, rows, cols, values, wanted_rows, y)
  end subroutine

  subroutine lesser_from_columns(self, rows, cols, values, weights, gless, status)
    class(findgf_solver), intent(inout) :: self
    integer(c_int32_t), intent(in) :: rows(:), cols(:)
    complex(c_double_complex), intent(in) :: values(:), weights(:)
    complex(c_double_complex), intent(out) :: gless(:)
    integer, intent(out) :: status
    status = c_lesser_from_columns(self%handle, size(weights), shared([size(rows), size(cols), size(values)]), &
                                   rows, cols, values, weights, shared([size(gless)]), gless)
  end subroutine

  subroutine log_determinant(self, value, status)
    class(findgf_solver), intent(inout) :: self
    complex(c_double_complex), intent(out) :: value
    integer, intent(out) :: status
    status = c_log_determinant(self%handle, value)
  end subroutine

  subroutine inertia(self, negative, positive, status)
    class(findgf_solver), intent(inout) :: self
    integer(c_int32_t), intent(out) :: negative, positive
    integer, intent(out) :: status
    status = c_inertia(self%handle, negative, positive)
  end subroutine

  !> The numbers from one address to another.
  integer(c_int64_t) function stride(first, second)
    type(c_ptr), intent(in) :: first, second
    stride = (transfer(second, 0_c_intptr_t) - transfer(first, 0_c_intptr_t)) / c_sizeof((0.0_c_double, 0.0_c_double))
  end function

  type(findgf_block) function block_of_matrix(array) result(block)
    complex(c_double_complex), target :: array(:, :)
    block = findgf_block(c_null_ptr, size(array, 1), size(array, 2), 1, 1, 0, 0)
    if (size(array) == 0) return
    block%data = c_loc(array(1, 1))
    if (block%rows > 1) block%row_stride = stride(block%data, c_loc(array(2, 1)))
    if (block%cols > 1) block%col_stride = stride(block%data, c_loc(array(1, 2)))
  end function

  type(findgf_block) function block_of_stack(array) result(block)
    complex(c_double_complex), target :: array(:, :, :)
    block = findgf_block()
    if (size(array) == 0) return
    block = block_of_matrix(array(:, :, 1))
    block%energies = size(array, 3)
    if (block%energies > 1) block%energy_stride = stride(block%data, c_loc(array(1, 1, 2)))
  end function

  subroutine set_tridiagonal(self, first, count, status)
    class(findgf_solver), intent(inout) :: self
    integer, intent(in) :: first, count
    integer, intent(out) :: status
    status = c_set_tridiagonal(self%handle, first, count)
  end subroutine

  subroutine analyse_blocks(self, sizes, status)
    class(findgf_solver), intent(inout) :: self
    integer(c_int32_t), intent(in) :: sizes(:)
    integer, intent(out) :: status
    status = c_analyse_blocks(self%handle, size(sizes), sizes)
  end subroutine

  !> sigmas(:, m) are the blocks of one Sigma, and gless(:, m) those of its result.
  subroutine solve_blocks(self, a, gr, status, sigmas, gless, symmetry, sigma_symmetry)
    class(findgf_solver), intent(inout) :: self
    type(findgf_block), intent(in) :: a(:), gr(:)
    type(findgf_block), intent(in), optional :: sigmas(:, :), gless(:, :)
    integer, intent(in), optional :: symmetry, sigma_symmetry
    integer, intent(out) :: status
    type(findgf_block) :: none(0)
    if (present(sigmas) .and. present(gless)) then
      status = c_solve_blocks(self%handle, shared([size(a)]), a, given(symmetry, FINDGF_DETECT), &
                              int(shared([size(sigmas, 2), size(gless, 2)])), shared([size(sigmas, 1)]), sigmas, &
                              given(sigma_symmetry, FINDGF_DETECT), shared([size(gr), size(gless, 1)]), gr, gless)
    else
      status = c_solve_blocks(self%handle, shared([size(a)]), a, given(symmetry, FINDGF_DETECT), &
                              merge(-1, 0, present(sigmas) .or. present(gless)), 0_c_int64_t, none, FINDGF_DETECT, &
                              shared([size(gr)]), gr, none)
    end if
  end subroutine

  subroutine statistic(self, name, value, status)
    class(findgf_solver), intent(inout) :: self
    character(*), intent(in) :: name
    real(c_double), intent(out) :: value
    integer, intent(out) :: status
    status = c_statistic(self%handle, trim(name)//c_null_char, value)
  end subroutine

end module
