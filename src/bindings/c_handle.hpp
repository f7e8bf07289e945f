#pragma once

// The C API's handle, and how its calls take arrays and report errors.

#include <findgf/findgf.h>

#include <array>
#include <findgf/block_solver.hpp>
#include <string_view>

#include "parallel/communicator.hpp"

struct findgf_solver {
  std::optional<findgf::parallel::Communicator> comm;
  findgf::Index size = 0;
  findgf::Index base = 0;
  std::array<findgf::BlockPositions, 3> patterns;
  findgf::Options options;
  std::optional<findgf::Solver> solver;  // one of the two, after an analysis
  std::optional<findgf::BlockSolver> block_solver;
  std::array<char, 1024> error{};  // fixed, so that reporting cannot fail
};

namespace findgf::c {

inline void require(bool condition, const char* message) {
  if (!condition) throw Error(Failure::input, message);
}

template <class T>
std::span<T> array_of(T* data, std::int64_t count) {
  require(count >= 0, "a count is negative, or arrays that belong together differ in length");
  require(data != nullptr || count == 0, "an array is NULL, but its count is not 0");
  return {data, static_cast<std::size_t>(count)};
}

inline Symmetry symmetry_of(int symmetry) {
  require(symmetry >= FINDGF_DETECT && symmetry <= FINDGF_SKEW_HERMITIAN,
          "the symmetry is none of the four constants");
  return static_cast<Symmetry>(symmetry);
}

/// `number` lists of `count` items each, which follow each other.
template <class T>
std::vector<std::span<T>> lists_of(T* data, std::int64_t number, std::int64_t count) {
  require(number >= 0, "the number of Sigmas is negative, or is not that of their results");
  array_of(data, number > 0 ? count : 0);
  const std::span<T> all = array_of(data, number * count);
  std::vector<std::span<T>> lists;
  for (std::int64_t k = 0; k < number; ++k) lists.push_back(all.subspan(k * count, count));
  return lists;
}

inline BlockPositions from_coordinates(std::int64_t count, const Index* rows, const Index* cols) {
  const auto row_list = array_of(rows, count);
  const auto col_list = array_of(cols, count);
  return {{row_list.begin(), row_list.end()}, {col_list.begin(), col_list.end()}};
}

/// With no list of `rows`, they follow so many `before`.
inline BlockPositions from_csr(Index base, std::int64_t before, Index row_count, const Index* rows,
                               const Index* starts, std::int64_t count, const Index* cols) {
  const auto col_list = array_of(cols, count);
  const auto start = array_of(starts, row_count > 0 ? row_count + std::int64_t{1} : row_count);
  require(start.empty() ? count == 0 : start.front() == base && start.back() - std::int64_t{base} == count,
          "the CSR row starts must run from the base to the base plus the number of entries");
  require(std::is_sorted(start.begin(), start.end()), "the CSR row starts must not decrease");
  BlockPositions pattern{{}, {col_list.begin(), col_list.end()}};
  for (Index k = 0; k < row_count; ++k)
    pattern.rows.resize(start[k + 1] - base,
                        rows != nullptr ? rows[k] : static_cast<Index>(base + before + k));
  return pattern;
}

inline int within_int(std::int64_t value) {
  return static_cast<int>(std::min<std::int64_t>(value, std::numeric_limits<int>::max()));
}

/// Returns whether the solver has an option of that name.
inline bool set_option(std::string_view name, std::int64_t value, Options& options) {
  require(value >= 0, "an option cannot be negative");
  if (name == "shared_front") {
    options.shared_front = within_int(value);
  } else if (name == "threads") {
    options.threads = within_int(value);
  } else if (name == "memory_limit") {
    options.memory_limit = value;
  } else if (name == "backend") {
    require(value <= FINDGF_BACKEND_SCALAPACK, "the back end is none of the FINDGF_BACKEND constants");
    options.backend = static_cast<Backend>(value);
  } else if (name == "use_blas") {
    options.use_blas = value != 0;
  } else {
    return false;
  }
  return true;
}

inline const parallel::Communicator& comm_of(const findgf_solver& handle) {
  if (!handle.comm) throw Error(Failure::input, "the solver could not be created");
  return *handle.comm;
}

template <class Handle, class Call>
int guarded(Handle* handle, Call call) noexcept {
  if (handle == nullptr) return FINDGF_ERROR_INPUT;
  const auto note = [&](std::string_view text) {
    handle->error[text.copy(handle->error.data(), handle->error.size() - 1)] = '\0';
  };
  try {
    call(*handle);
    return FINDGF_OK;
  } catch (const Error& error) {
    note(error.what());
    return static_cast<int>(error.failure());
  } catch (const std::bad_alloc&) {
    note("out of memory");
    return FINDGF_ERROR_MEMORY;
  } catch (...) {
    note("an unexpected exception");
    return FINDGF_ERROR_SYSTEM;
  }
}

}  // namespace findgf::c
