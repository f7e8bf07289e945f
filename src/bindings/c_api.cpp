#include <algorithm>
#include <tuple>

#include "bindings/c_handle.hpp"

using findgf::Error;
using findgf::Failure;
using findgf::Index;
using namespace findgf::c;

namespace {

findgf::BlockPositions& pattern_of(findgf_solver& handle, int which) {
  require(which >= FINDGF_A && which <= FINDGF_WANTED,
          "the pattern is none of FINDGF_A, FINDGF_SIGMA and FINDGF_WANTED");
  return handle.patterns[which];
}

findgf::Solver& analysed(findgf_solver& handle) {
  require(!handle.block_solver,
          "the solver has been analysed for blocks, and so takes findgf_solve_blocks alone");
  if (!handle.solver) throw Error(Failure::input, "there is no analysis: call findgf_analyse first");
  return *handle.solver;
}

/// Agrees on the arguments that convert() makes, and then calls a method of the solver with them.
template <class Method, class Convert>
int call_solver(findgf_solver* handle, Method method, Convert convert) noexcept {
  return guarded(handle, [&](findgf_solver& state) {
    decltype(convert()) arguments;
    comm_of(state).together([&] { arguments = convert(); });
    std::apply([&](auto&... each) { (analysed(state).*method)(each...); }, arguments);
  });
}

const findgf::Statistics* statistics_of(const findgf_solver& handle) {
  if (handle.block_solver) return &handle.block_solver->statistics();
  return handle.solver ? &handle.solver->statistics() : nullptr;
}

findgf::Columns columns_of(Index columns, std::int64_t count, const Index* rows, const Index* cols,
                           const findgf_complex* values) {
  return {columns, {array_of(rows, count), array_of(cols, count)}, array_of(values, count)};
}

int apply_by(findgf_solver* solver, decltype(&findgf::Solver::apply) product, int32_t columns, int64_t count,
             const int32_t* rows, const int32_t* cols, const findgf_complex* values, int64_t wanted_count,
             const int32_t* wanted_rows, findgf_complex* result) {
  return call_solver(solver, product, [&] {
    return std::tuple(columns_of(columns, count, rows, cols, values), array_of(wanted_rows, wanted_count),
                      array_of(result, wanted_count * columns));
  });
}

}  // namespace

extern "C" {

const char* findgf_version() {
  return findgf::version();
}

int findgf_create(MPI_Comm comm, int32_t size, int32_t base, findgf_solver** solver) {
  if (solver == nullptr) return FINDGF_ERROR_INPUT;
  *solver = new (std::nothrow) findgf_solver;
  if (*solver == nullptr) return FINDGF_ERROR_MEMORY;
  return guarded(*solver, [&](findgf_solver& state) {
    state.size = size;
    state.base = base;
    state.comm.emplace(findgf::parallel::Communicator::duplicate(comm)).together([&] {
      require(size > 0, "the size of A must be at least 1");
      require(base == 0 || base == 1, "the index base must be 0 or 1");
    });
  });
}

int findgf_create_fortran(MPI_Fint comm, int32_t size, int32_t base, findgf_solver** solver) {
  return findgf_create(findgf::parallel::mpi_is_running() ? MPI_Comm_f2c(comm) : MPI_COMM_NULL, size, base,
                       solver);
}

void findgf_destroy(findgf_solver* solver) {
  delete solver;
}

const char* findgf_last_error(const findgf_solver* solver) {
  return solver != nullptr ? solver->error.data() : "the solver is NULL";
}

int findgf_set_coordinates(findgf_solver* solver, int which, int64_t count, const int32_t* rows,
                           const int32_t* cols) {
  return guarded(solver, [&](findgf_solver& state) {
    comm_of(state).together([&] { pattern_of(state, which) = from_coordinates(count, rows, cols); });
  });
}

int findgf_set_csr(findgf_solver* solver, int which, int32_t row_count, const int32_t* rows,
                   const int32_t* starts, int64_t count, const int32_t* cols) {
  return guarded(solver, [&](findgf_solver& state) {
    comm_of(state).together([&] {
      const std::int64_t before = comm_of(state).sum_before(row_count);
      pattern_of(state, which) = from_csr(state.base, before, row_count, rows, starts, count, cols);
    });
  });
}

int findgf_set_option(findgf_solver* solver, const char* name, int64_t value) {
  return guarded(solver, [&](findgf_solver& state) {
    comm_of(state).together([&] {
      require(set_option(name != nullptr ? name : "", value, state.options),
              "the option is none of threads, shared_front, memory_limit, backend and use_blas");
    });
  });
}

int findgf_analyse(findgf_solver* solver, int entries) {
  return guarded(solver, [&](findgf_solver& state) {
    const findgf::parallel::Communicator& comm = comm_of(state);
    comm.together([&] {
      require(entries >= FINDGF_PATTERN && entries <= FINDGF_LISTED,
              "the entries are none of FINDGF_PATTERN, FINDGF_DIAGONAL and FINDGF_LISTED");
      require(comm.any(!state.patterns[FINDGF_A].rows.empty()),
              "A has no pattern: set it before each analysis");
    });
    const auto& [a, sigma, wanted] = state.patterns;
    state.solver = findgf::Solver(
        comm.get(),
        {state.size, state.base, a.at(), sigma.at(), static_cast<findgf::Entries>(entries), wanted.at()},
        state.options);
    state.block_solver.reset();
    state.patterns = {};
  });
}

int findgf_entries(findgf_solver* solver, int64_t* count, const int32_t** rows, const int32_t** cols) {
  return guarded(solver, [&](findgf_solver& state) {
    const findgf::Coordinates at = analysed(state).entries();
    if (count != nullptr) *count = std::ssize(at.rows);
    if (rows != nullptr) *rows = at.rows.data();
    if (cols != nullptr) *cols = at.cols.data();
  });
}

int findgf_factor(findgf_solver* solver, int64_t count, const findgf_complex* a, int symmetry) {
  return call_solver(solver, &findgf::Solver::factor,
                     [&] { return std::tuple(array_of(a, count), symmetry_of(symmetry)); });
}

int findgf_retarded(findgf_solver* solver, int64_t count, findgf_complex* gr) {
  return call_solver(solver, &findgf::Solver::retarded, [&] { return std::tuple(array_of(gr, count)); });
}

int findgf_lesser(findgf_solver* solver, int64_t sigma_count, const findgf_complex* sigma, int symmetry,
                  int64_t count, findgf_complex* gless) {
  return call_solver(solver, &findgf::Solver::lesser, [&] {
    return std::tuple(array_of(sigma, sigma_count), array_of(gless, count), symmetry_of(symmetry));
  });
}

int findgf_retarded_and_lesser(findgf_solver* solver, int64_t sigma_count, const findgf_complex* sigma,
                               int symmetry, int64_t count, findgf_complex* gr, findgf_complex* gless) {
  return call_solver(solver, &findgf::Solver::retarded_and_lesser, [&] {
    return std::tuple(array_of(sigma, sigma_count), array_of(gr, count), array_of(gless, count),
                      symmetry_of(symmetry));
  });
}

int findgf_green_functions(findgf_solver* solver, int32_t sigma_number, int64_t sigma_count,
                           const findgf_complex* sigmas, int symmetry, int64_t count, findgf_complex* gr,
                           findgf_complex* gless) {
  return call_solver(solver, &findgf::Solver::green_functions, [&] {
    return std::tuple(lists_of(sigmas, sigma_number, sigma_count), array_of(gr, count),
                      lists_of(gless, sigma_number, count), symmetry_of(symmetry));
  });
}

int findgf_log_determinant(findgf_solver* solver, findgf_complex* value) {
  return guarded(solver, [&](findgf_solver& state) {
    const findgf_complex found = analysed(state).log_determinant();
    if (value != nullptr) *value = found;
  });
}

int findgf_inertia(findgf_solver* solver, int32_t* negative, int32_t* positive) {
  return guarded(solver, [&](findgf_solver& state) {
    const findgf::Inertia found = analysed(state).inertia();
    if (negative != nullptr) *negative = found.negative;
    if (positive != nullptr) *positive = found.positive;
  });
}

int findgf_apply(findgf_solver* solver, int32_t columns, int64_t count, const int32_t* rows,
                 const int32_t* cols, const findgf_complex* values, int64_t wanted_count,
                 const int32_t* wanted_rows, findgf_complex* result) {
  return apply_by(solver, &findgf::Solver::apply, columns, count, rows, cols, values, wanted_count,
                  wanted_rows, result);
}

int findgf_apply_transposed(findgf_solver* solver, int32_t columns, int64_t count, const int32_t* rows,
                            const int32_t* cols, const findgf_complex* values, int64_t wanted_count,
                            const int32_t* wanted_rows, findgf_complex* result) {
  return apply_by(solver, &findgf::Solver::apply_transposed, columns, count, rows, cols, values, wanted_count,
                  wanted_rows, result);
}

int findgf_apply_adjoint(findgf_solver* solver, int32_t columns, int64_t count, const int32_t* rows,
                         const int32_t* cols, const findgf_complex* values, int64_t wanted_count,
                         const int32_t* wanted_rows, findgf_complex* result) {
  return apply_by(solver, &findgf::Solver::apply_adjoint, columns, count, rows, cols, values, wanted_count,
                  wanted_rows, result);
}

int findgf_lesser_from_columns(findgf_solver* solver, int32_t columns, int64_t count, const int32_t* rows,
                               const int32_t* cols, const findgf_complex* values,
                               const findgf_complex* weights, int64_t result_count, findgf_complex* gless) {
  return call_solver(solver, &findgf::Solver::lesser_from_columns, [&] {
    return std::tuple(columns_of(columns, count, rows, cols, values), array_of(weights, columns),
                      array_of(gless, result_count));
  });
}

int findgf_statistic(findgf_solver* solver, const char* name, double* value) {
  return guarded(solver, [&](findgf_solver& state) {
    require(statistics_of(state) != nullptr, "there is no analysis: call findgf_analyse first");
    const findgf::Statistics& statistics = *statistics_of(state);
    require(name != nullptr && value != nullptr, "the name or the place for the value is NULL");
    for (const auto& [known, number] :
         {std::pair<std::string_view, double>{"residual", statistics.residual.value_or(-1)},
          {"multiply_adds", statistics.multiply_adds},
          {"bytes_sent", statistics.bytes_sent},
          {"seconds_computing", statistics.seconds_computing},
          {"seconds_waiting", statistics.seconds_waiting},
          {"threads", statistics.threads},
          {"delayed_pivots", statistics.delayed_pivots},
          {"energies_in_lanes", statistics.energies_in_lanes}}) {
      if (known != name) continue;
      *value = number;
      return;
    }
    require(false,
            "the statistic is none of residual, multiply_adds, bytes_sent, seconds_computing, "
            "seconds_waiting, threads, delayed_pivots and energies_in_lanes");
  });
}

const char* findgf_warning(const findgf_solver* solver, int index) {
  if (solver == nullptr || statistics_of(*solver) == nullptr) return nullptr;
  const std::vector<std::string>& warnings = statistics_of(*solver)->warnings;
  return index >= 0 && index < std::ssize(warnings) ? warnings[index].c_str() : nullptr;
}

const char* findgf_note(const findgf_solver* solver) {
  if (solver == nullptr || statistics_of(*solver) == nullptr) return nullptr;
  const std::string& note = statistics_of(*solver)->note;
  return note.empty() ? nullptr : note.c_str();
}

}  // extern "C"
