!> Transport for Fortran, over the C API. See docs/embedding.md.
module findgf_transport
  use, intrinsic :: iso_c_binding
  use findgf, only: FINDGF_OK, FINDGF_ERROR_SYSTEM, FINDGF_ERROR_INPUT, FINDGF_ERROR_NUMERICAL, FINDGF_ERROR_MEMORY
  implicit none
  private
  public :: FINDGF_OK, FINDGF_ERROR_SYSTEM, FINDGF_ERROR_INPUT, FINDGF_ERROR_NUMERICAL, FINDGF_ERROR_MEMORY

  integer, parameter, public :: FINDGF_WHOLE = 0, FINDGF_SHARE = 1

  !> It has no finaliser, since destroy is collective.
  type, public :: findgf_job
    private
    type(c_ptr) :: handle = c_null_ptr
  contains
    procedure :: create, destroy, read_keys, set_coordinates, set_csr, set_option, set_output
    procedure :: set_potential, set_chemical_potentials, evaluate, last_error, warning, warning_code, note
    procedure :: result => named_result
    procedure, private :: set_text, set_lines, set_complex, set_real, complex_on, real_on
    generic :: set_keys => set_text, set_lines
    generic :: set_values => set_complex, set_real
    generic :: result_on => complex_on, real_on
  end type

  interface
    integer(c_int) function c_create(comm, base, job) bind(c, name="findgf_job_create_fortran")
      import
      integer(c_int), value :: comm
      integer(c_int32_t), value :: base
      type(c_ptr), intent(out) :: job
    end function
    subroutine c_destroy(job) bind(c, name="findgf_job_destroy")
      import
      type(c_ptr), value :: job
    end subroutine
    type(c_ptr) function c_last_error(job) bind(c, name="findgf_job_last_error")
      import
      type(c_ptr), value :: job
    end function
    type(c_ptr) function c_warning(job, index) bind(c, name="findgf_job_warning")
      import
      type(c_ptr), value :: job
      integer(c_int), value :: index
    end function
    type(c_ptr) function c_warning_code(job, index) bind(c, name="findgf_job_warning_code")
      import
      type(c_ptr), value :: job
      integer(c_int), value :: index
    end function
    type(c_ptr) function c_note(job, index) bind(c, name="findgf_job_note")
      import
      type(c_ptr), value :: job
      integer(c_int), value :: index
    end function
    integer(c_int) function c_set_keys(job, text) bind(c, name="findgf_job_set_keys")
      import
      type(c_ptr), value :: job
      character(kind=c_char), intent(in) :: text(*)
    end function
    integer(c_int) function c_read_keys(job, path) bind(c, name="findgf_job_read_keys")
      import
      type(c_ptr), value :: job
      character(kind=c_char), intent(in) :: path(*)
    end function
    integer(c_int) function c_set_coordinates(job, matrix, given, height, width, count, rows, cols) &
        bind(c, name="findgf_job_set_coordinates")
      import
      type(c_ptr), value :: job
      character(kind=c_char), intent(in) :: matrix(*)
      integer(c_int), value :: given
      integer(c_int32_t), value :: height, width
      integer(c_int64_t), value :: count
      integer(c_int32_t), intent(in) :: rows(*), cols(*)
    end function
    integer(c_int) function c_set_csr(job, matrix, given, height, width, row_count, rows, starts, count, cols) &
        bind(c, name="findgf_job_set_csr")
      import
      type(c_ptr), value :: job
      character(kind=c_char), intent(in) :: matrix(*)
      integer(c_int), value :: given
      integer(c_int32_t), value :: height, width, row_count
      integer(c_int32_t), intent(in), optional :: rows(*)
      integer(c_int32_t), intent(in) :: starts(*), cols(*)
      integer(c_int64_t), value :: count
    end function
    integer(c_int) function c_set_values(job, matrix, count, values) bind(c, name="findgf_job_set_values")
      import
      type(c_ptr), value :: job
      character(kind=c_char), intent(in) :: matrix(*)
      integer(c_int64_t), value :: count
      complex(c_double_complex), intent(in) :: values(*)
    end function
    integer(c_int) function c_set_option(job, name, value) bind(c, name="findgf_job_set_option")
      import
      type(c_ptr), value :: job
      character(kind=c_char), intent(in) :: name(*)
      integer(c_int64_t), value :: value
    end function
    integer(c_int) function c_set_output(job, folder, resume) bind(c, name="findgf_job_set_output")
      import
      type(c_ptr), value :: job
      character(kind=c_char), intent(in) :: folder(*)
      integer(c_int), value :: resume
    end function
    integer(c_int) function c_set_potential(job, count, on_orbitals, lead_count, on_leads) &
        bind(c, name="findgf_job_set_potential")
      import
      type(c_ptr), value :: job
      integer(c_int32_t), value :: count, lead_count
      real(c_double), intent(in) :: on_orbitals(*)
      real(c_double), intent(in), optional :: on_leads(*)
    end function
    integer(c_int) function c_set_chemical_potentials(job, lead_count, mu) &
        bind(c, name="findgf_job_set_chemical_potentials")
      import
      type(c_ptr), value :: job
      integer(c_int32_t), value :: lead_count
      real(c_double), intent(in) :: mu(*)
    end function
    integer(c_int) function c_evaluate(job, count, energies) bind(c, name="findgf_job_evaluate")
      import
      type(c_ptr), value :: job
      integer(c_int32_t), value :: count
      real(c_double), intent(in), optional :: energies(*)
    end function
    integer(c_int) function c_result_count(job, name, count) bind(c, name="findgf_job_result_count")
      import
      type(c_ptr), value :: job
      character(kind=c_char), intent(in) :: name(*)
      integer(c_int64_t), intent(out) :: count
    end function
    integer(c_int) function c_result(job, name, count, values) bind(c, name="findgf_job_result")
      import
      type(c_ptr), value :: job
      character(kind=c_char), intent(in) :: name(*)
      integer(c_int64_t), value :: count
      real(c_double), intent(out) :: values(*)
    end function
    integer(c_int) function c_result_on(job, name, matrix, spin, count, values) bind(c, name="findgf_job_result_on")
      import
      type(c_ptr), value :: job
      character(kind=c_char), intent(in) :: name(*), matrix(*)
      integer(c_int32_t), value :: spin
      integer(c_int64_t), value :: count
      complex(c_double_complex), intent(inout) :: values(*)
    end function
    integer(c_size_t) function c_strlen(text) bind(c, name="strlen")
      import
      type(c_ptr), value :: text
    end function
  end interface

contains

  pure function for_c(text)
    character(*), intent(in) :: text
    character(:), allocatable :: for_c
    for_c = trim(text)//c_null_char
  end function

  function from_c(address) result(text)
    type(c_ptr), intent(in) :: address
    character(:), allocatable :: text
    character(kind=c_char), pointer :: letters(:)
    text = ""
    if (.not. c_associated(address)) return
    call c_f_pointer(address, letters, [c_strlen(address)])
    text = transfer(letters, repeat(" ", size(letters)))
  end function

  subroutine create(self, comm, status, base)
    class(findgf_job), intent(inout) :: self
    integer, intent(in) :: comm
    integer, intent(out) :: status
    integer, intent(in), optional :: base
    integer :: first
    call self%destroy()
    first = 1
    if (present(base)) first = base
    status = c_create(comm, first, self%handle)
  end subroutine

  subroutine destroy(self)
    class(findgf_job), intent(inout) :: self
    call c_destroy(self%handle)
    self%handle = c_null_ptr
  end subroutine

  function last_error(self) result(text)
    class(findgf_job), intent(in) :: self
    character(:), allocatable :: text
    text = from_c(c_last_error(self%handle))
  end function

  !> This and the next two count from 1, and are empty if there is no such.
  function warning(self, index) result(text)
    class(findgf_job), intent(in) :: self
    integer, intent(in) :: index
    character(:), allocatable :: text
    text = from_c(c_warning(self%handle, index - 1))
  end function

  function warning_code(self, index) result(text)
    class(findgf_job), intent(in) :: self
    integer, intent(in) :: index
    character(:), allocatable :: text
    text = from_c(c_warning_code(self%handle, index - 1))
  end function

  function note(self, index) result(text)
    class(findgf_job), intent(in) :: self
    integer, intent(in) :: index
    character(:), allocatable :: text
    text = from_c(c_note(self%handle, index - 1))
  end function

  subroutine set_text(self, text, status)
    class(findgf_job), intent(inout) :: self
    character(*), intent(in) :: text
    integer, intent(out) :: status
    status = c_set_keys(self%handle, for_c(text))
  end subroutine

  subroutine set_lines(self, lines, status)
    class(findgf_job), intent(inout) :: self
    character(*), intent(in) :: lines(:)
    integer, intent(out) :: status
    character(:), allocatable :: text
    integer :: k
    text = ""
    do k = 1, size(lines)
      text = text//trim(lines(k))//new_line("a")
    end do
    call self%set_text(text, status)
  end subroutine

  subroutine read_keys(self, path, status)
    class(findgf_job), intent(inout) :: self
    character(*), intent(in) :: path
    integer, intent(out) :: status
    status = c_read_keys(self%handle, for_c(path))
  end subroutine

  ! In this and the next, lists of different lengths give a negative count, which all ranks then refuse.
  subroutine set_coordinates(self, matrix, given, height, width, rows, cols, status)
    class(findgf_job), intent(inout) :: self
    character(*), intent(in) :: matrix
    integer, intent(in) :: given, height, width
    integer(c_int32_t), intent(in) :: rows(:), cols(:)
    integer, intent(out) :: status
    status = c_set_coordinates(self%handle, for_c(matrix), given, height, width, &
                               merge(size(rows, kind=c_int64_t), -1_c_int64_t, size(rows) == size(cols)), rows, cols)
  end subroutine

  subroutine set_csr(self, matrix, given, height, width, starts, cols, status, rows)
    class(findgf_job), intent(inout) :: self
    character(*), intent(in) :: matrix
    integer, intent(in) :: given, height, width
    integer(c_int32_t), intent(in) :: starts(:), cols(:)
    integer, intent(out) :: status
    integer(c_int32_t), intent(in), optional, contiguous :: rows(:)
    integer :: row_count
    row_count = max(size(starts) - 1, 0)
    if (present(rows)) row_count = merge(row_count, -1, size(rows) == row_count)
    status = c_set_csr(self%handle, for_c(matrix), given, height, width, row_count, rows, starts, &
                       size(cols, kind=c_int64_t), cols)
  end subroutine

  subroutine set_complex(self, matrix, values, status)
    class(findgf_job), intent(inout) :: self
    character(*), intent(in) :: matrix
    complex(c_double_complex), intent(in) :: values(:)
    integer, intent(out) :: status
    status = c_set_values(self%handle, for_c(matrix), size(values, kind=c_int64_t), values)
  end subroutine

  subroutine set_real(self, matrix, values, status)
    class(findgf_job), intent(inout) :: self
    character(*), intent(in) :: matrix
    real(c_double), intent(in) :: values(:)
    integer, intent(out) :: status
    complex(c_double_complex), allocatable :: copy(:)
    allocate (copy(size(values)))
    copy(:) = values
    call self%set_complex(matrix, copy, status)
  end subroutine

  subroutine set_option(self, name, value, status)
    class(findgf_job), intent(inout) :: self
    character(*), intent(in) :: name
    integer(c_int64_t), intent(in) :: value
    integer, intent(out) :: status
    status = c_set_option(self%handle, for_c(name), value)
  end subroutine

  subroutine set_output(self, folder, status, resume)
    class(findgf_job), intent(inout) :: self
    character(*), intent(in) :: folder
    integer, intent(out) :: status
    logical, intent(in), optional :: resume
    integer :: flag
    flag = 0
    if (present(resume)) flag = merge(1, 0, resume)
    status = c_set_output(self%handle, for_c(folder), flag)
  end subroutine

  subroutine set_potential(self, on_orbitals, status, on_leads)
    class(findgf_job), intent(inout) :: self
    real(c_double), intent(in) :: on_orbitals(:)
    integer, intent(out) :: status
    real(c_double), intent(in), optional, contiguous :: on_leads(:)
    integer :: leads
    leads = 0
    if (present(on_leads)) leads = size(on_leads)
    status = c_set_potential(self%handle, size(on_orbitals), on_orbitals, leads, on_leads)
  end subroutine

  subroutine set_chemical_potentials(self, mu, status)
    class(findgf_job), intent(inout) :: self
    real(c_double), intent(in) :: mu(:)
    integer, intent(out) :: status
    status = c_set_chemical_potentials(self%handle, size(mu), mu)
  end subroutine

  subroutine evaluate(self, status, energies)
    class(findgf_job), intent(inout) :: self
    integer, intent(out) :: status
    real(c_double), intent(in), optional, contiguous :: energies(:)
    integer :: count
    count = 0
    if (present(energies)) count = size(energies)
    status = c_evaluate(self%handle, count, energies)
  end subroutine

  !> The last axis of docs/results.md runs fastest.
  subroutine named_result(self, name, values, status)
    class(findgf_job), intent(inout) :: self
    character(*), intent(in) :: name
    real(c_double), allocatable, intent(out) :: values(:)
    integer, intent(out) :: status
    integer(c_int64_t) :: count
    status = c_result_count(self%handle, for_c(name), count)
    if (status /= FINDGF_OK) count = 0
    allocate (values(count))
    if (status == FINDGF_OK) status = c_result(self%handle, for_c(name), count, values)
  end subroutine

  subroutine complex_on(self, name, matrix, spin, values, status)
    class(findgf_job), intent(inout) :: self
    character(*), intent(in) :: name, matrix
    integer, intent(in) :: spin
    complex(c_double_complex), intent(inout) :: values(:)
    integer, intent(out) :: status
    status = c_result_on(self%handle, for_c(name), for_c(matrix), spin, size(values, kind=c_int64_t), values)
  end subroutine

  !> The real parts, which are all that enters the density and the forces of a real H.
  subroutine real_on(self, name, matrix, spin, values, status)
    class(findgf_job), intent(inout) :: self
    character(*), intent(in) :: name, matrix
    integer, intent(in) :: spin
    real(c_double), intent(inout) :: values(:)
    integer, intent(out) :: status
    complex(c_double_complex), allocatable :: whole(:)
    allocate (whole(size(values)))
    call self%complex_on(name, matrix, spin, whole, status)
    if (status == FINDGF_OK) values = real(whole)
  end subroutine

end module
