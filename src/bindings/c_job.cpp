#include <findgf/transport.h>
#include <fmt/format.h>

#include "bindings/c_handle.hpp"
#include "bindings/host_job.hpp"
#include "bindings/named_results.hpp"
#include "io/fields.hpp"

using namespace findgf::c;
using findgf::transport::Results;

struct findgf_job {
  std::optional<findgf::parallel::Communicator> comm;
  findgf::Index base = 0;
  std::optional<HostJob> job;
  std::array<char, 1024> error{};
};

namespace {

template <class Call>
int on_job(findgf_job* handle, Call call) noexcept {
  return guarded(handle, [&](findgf_job& state) {
    if (!state.comm || !state.job)
      throw findgf::Error(findgf::Failure::input, "the job could not be created");
    state.comm->together([&] { call(*state.comm, *state.job); });
  });
}

std::string text_at(const char* text) {
  require(text != nullptr, "a name or a text is NULL");
  return text;
}

/// The name of a result, which decides what the ranks do next.
std::string agreed_name(const findgf::parallel::Communicator& comm, const char* name) {
  require(is_alike_on_all(comm, hash_of(text_at(name))), "the ranks ask for different results");
  return name;
}

void set_pattern(HostJob& job, findgf::Index base, const std::string& name, int given, int32_t height,
                 int32_t width, findgf::BlockPositions pattern) {
  require(given == FINDGF_WHOLE || given == FINDGF_SHARE,
          "a matrix is given as FINDGF_WHOLE or as FINDGF_SHARE");
  require(height > 0 && width > 0, "a matrix needs at least one row and one column");
  for (std::size_t k = 0; k < pattern.rows.size(); ++k) {
    int32_t& row = pattern.rows[k];
    int32_t& col = pattern.cols[k];
    if (row < base || row - base >= height || col < base || col - base >= width) {
      throw findgf::Error(
          findgf::Failure::input,
          fmt::format("the matrix {} is {} x {} and counts from {}, but has an entry at ({}, {})",
                      findgf::io::quoted(name), height, width, base, row, col));
    }
    row -= base;
    col -= base;
  }
  job.set_pattern(name, {{height, width, false, std::move(pattern.rows), std::move(pattern.cols)},
                         given == FINDGF_SHARE});
}

const Results& last_results(const HostJob& job) {
  if (!job.results)
    throw findgf::Error(findgf::Failure::input, "there are no results; evaluate the job first");
  return *job.results;
}

template <class T>
void hand_over(const findgf::parallel::Communicator& comm, const std::vector<T>& values, std::span<T> room) {
  if (room.size() != values.size()) {
    throw findgf::Error(
        findgf::Failure::input,
        fmt::format("the result has {} values, but the array is for {}", values.size(), room.size()));
  }
  comm.agree();
  std::ranges::copy(values, room.begin());
}

const char* line_of(const findgf_job* handle, std::vector<std::string> Results::*list, int index) {
  if (handle == nullptr || !handle->job || !handle->job->results) return nullptr;
  const std::vector<std::string>& lines = *handle->job->results.*list;
  return index >= 0 && index < std::ssize(lines) ? lines[index].c_str() : nullptr;
}

}  // namespace

extern "C" {

int findgf_job_create(MPI_Comm comm, int32_t base, findgf_job** job) {
  if (job == nullptr) return FINDGF_ERROR_INPUT;
  *job = new (std::nothrow) findgf_job;
  if (*job == nullptr) return FINDGF_ERROR_MEMORY;
  return guarded(*job, [&](findgf_job& state) {
    const auto& all = state.comm.emplace(findgf::parallel::Communicator::duplicate(comm));
    all.together([&] { require(base == 0 || base == 1, "the index base must be 0 or 1"); });
    state.base = base;
    state.job.emplace(all);
  });
}

int findgf_job_create_fortran(MPI_Fint comm, int32_t base, findgf_job** job) {
  return findgf_job_create(findgf::parallel::mpi_is_running() ? MPI_Comm_f2c(comm) : MPI_COMM_NULL, base,
                           job);
}

void findgf_job_destroy(findgf_job* job) {
  delete job;
}

const char* findgf_job_last_error(const findgf_job* job) {
  return job != nullptr ? job->error.data() : "the job is NULL";
}

int findgf_job_set_keys(findgf_job* job, const char* text) {
  return on_job(job, [&](const auto&, HostJob& host) { host.set_keys("the job's keys", text_at(text)); });
}

int findgf_job_read_keys(findgf_job* job, const char* path) {
  return on_job(job, [&](const findgf::parallel::Communicator& comm, HostJob& host) {
    const std::string file = text_at(path);
    std::string text = comm.is_root() ? findgf::transport::read_toml_text(file) : "";
    comm.broadcast(text);
    host.set_keys(file, std::move(text));
  });
}

int findgf_job_set_coordinates(findgf_job* job, const char* matrix, int given, int32_t height, int32_t width,
                               int64_t count, const int32_t* rows, const int32_t* cols) {
  return on_job(job, [&](const auto&, HostJob& host) {
    set_pattern(host, job->base, text_at(matrix), given, height, width, from_coordinates(count, rows, cols));
  });
}

int findgf_job_set_csr(findgf_job* job, const char* matrix, int given, int32_t height, int32_t width,
                       int32_t row_count, const int32_t* rows, const int32_t* starts, int64_t count,
                       const int32_t* cols) {
  return on_job(job, [&](const findgf::parallel::Communicator& comm, HostJob& host) {
    const std::int64_t before = comm.sum_before(given == FINDGF_SHARE ? row_count : 0);
    set_pattern(host, job->base, text_at(matrix), given, height, width,
                from_csr(job->base, before, row_count, rows, starts, count, cols));
  });
}

int findgf_job_set_values(findgf_job* job, const char* matrix, int64_t count, const findgf_complex* values) {
  return on_job(
      job, [&](const auto&, HostJob& host) { host.set_values(text_at(matrix), array_of(values, count)); });
}

int findgf_job_set_option(findgf_job* job, const char* name, int64_t value) {
  return on_job(job, [&](const auto&, HostJob& host) {
    findgf::transport::RunOptions options = host.options();
    if (!set_option(text_at(name), value, options.solver)) {
      require(
          text_at(name) == "energy_groups",
          "the option is none of threads, energy_groups, shared_front, memory_limit, backend and use_blas");
      options.energy_groups = within_int(value);
    }
    host.set_options(std::move(options));
  });
}

int findgf_job_set_output(findgf_job* job, const char* folder, int resume) {
  return on_job(job, [&](const auto&, HostJob& host) {
    findgf::transport::RunOptions options = host.options();
    options.output = folder != nullptr ? folder : "";
    options.resume = resume != 0;
    host.set_options(std::move(options));
  });
}

int findgf_job_set_potential(findgf_job* job, int32_t count, const double* on_orbitals, int32_t lead_count,
                             const double* on_leads) {
  return on_job(job, [&](const auto&, HostJob& host) {
    host.set_potential(array_of(on_orbitals, count), array_of(on_leads, lead_count));
  });
}

int findgf_job_set_chemical_potentials(findgf_job* job, int32_t lead_count, const double* mu) {
  return on_job(job,
                [&](const auto&, HostJob& host) { host.set_chemical_potentials(array_of(mu, lead_count)); });
}

int findgf_job_evaluate(findgf_job* job, int32_t count, const double* energies) {
  return on_job(job, [&](const auto&, HostJob& host) { host.evaluate(array_of(energies, count)); });
}

int findgf_job_result_count(findgf_job* job, const char* name, int64_t* count) {
  return on_job(job, [&](const auto& comm, HostJob& host) {
    require(count != nullptr, "the place for the count is NULL");
    *count = std::ssize(result_named(comm, last_results(host), {host.size(), host.listed_size()}, job->base,
                                     agreed_name(comm, name)));
  });
}

int findgf_job_result(findgf_job* job, const char* name, int64_t count, double* values) {
  return on_job(job, [&](const auto& comm, HostJob& host) {
    const std::span<double> room = array_of(values, count);
    hand_over(comm,
              result_named(comm, last_results(host), {host.size(), host.listed_size()}, job->base,
                           agreed_name(comm, name)),
              room);
  });
}

int findgf_job_result_on(findgf_job* job, const char* name, const char* matrix, int32_t spin, int64_t count,
                         findgf_complex* values) {
  return on_job(job, [&](const auto& comm, HostJob& host) {
    const std::span<findgf_complex> room = array_of(values, count);
    const Results& results = last_results(host);
    const auto positions = host.positions_of(text_at(matrix));
    require(comm.reduced(spin, MPI_MIN) == comm.reduced(spin, MPI_MAX), "the ranks ask for different spins");
    hand_over(comm,
              matrix_named(comm, results, agreed_name(comm, name), std::max(spin, -1) - job->base, positions),
              room);
  });
}

const char* findgf_job_warning(const findgf_job* job, int index) {
  return line_of(job, &Results::warnings, index);
}

const char* findgf_job_warning_code(const findgf_job* job, int index) {
  return findgf_job_warning(job, index) != nullptr ? name_of(job->job->results->warning_codes[index])
                                                   : nullptr;
}

const char* findgf_job_note(const findgf_job* job, int index) {
  return line_of(job, &Results::notes, index);
}

}  // extern "C"
