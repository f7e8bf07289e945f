#include "cli/problem.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "io/text_file.hpp"

namespace findgf::cli {
namespace {

using parallel::Communicator;

/// With fewer entries than rows, the size is only the header's word, and nothing is to be allocated on it.
void require_enough_entries(const Communicator& comm, const io::MatrixShare& a, const std::string& file) {
  const std::int64_t total = comm.reduced<std::int64_t>(std::ssize(a.rows), MPI_SUM);
  if (total >= a.row_count) return;
  std::vector<int> filled(total + 1);
  for (const Index row : a.rows) filled[std::min<std::int64_t>(row, total)] |= row <= total ? 1 : 0;
  comm.reduce(std::span(filled), MPI_MAX);
  const auto empty = std::find(filled.begin(), filled.end(), 0) - filled.begin();
  throw Error(Failure::numerical, fmt::format("{}: A is singular: row {} is empty", file, empty + 1));
}

/// Sorts the entries over the ranks and drops repeats, which a reader of the result would add up.
void make_unique(const Communicator& comm, io::MatrixShare& listed) {
  using Position = std::array<Index, 2>;
  std::vector<std::vector<Position>> out(comm.size());
  comm.together([&] {
    for (std::size_t k = 0; k < listed.rows.size(); ++k) {
      out[std::int64_t{listed.rows[k]} * comm.size() / listed.row_count].push_back(
          {listed.rows[k], listed.cols[k]});
    }
  });
  std::vector<Position> mine = comm.all_to_all<Position>(out);
  std::sort(mine.begin(), mine.end());
  mine.erase(std::unique(mine.begin(), mine.end()), mine.end());
  listed = {};
  for (const auto& [row, col] : mine) {
    listed.rows.push_back(row);
    listed.cols.push_back(col);
  }
}

}  // namespace

void ProblemFiles::add_options(po::options_description& group) {
  auto add = group.add_options();
  add("sigma-lesser", po::value(&sigma)->value_name("S.mtx"), "Sigma<; with it G< is computed too");
  add("entries", po::value(&entries)->value_name("WHICH"),
      "pattern (default: that of A, Sigma< and the diagonal, made symmetric), diagonal, or a Matrix Market "
      "file");
}

Problem::Problem(const Communicator& comm, const ProblemFiles& files, bool needs_values)
    : a(io::read_matrix_market(comm, files.a, {true, needs_values})) {
  const auto read_alike = [&](const std::string& file, bool with_values) {
    io::MatrixShare share = io::read_matrix_market(comm, file, {true, with_values});
    if (share.row_count == a.row_count) return share;
    throw io::input_error(
        file, 0, fmt::format("the matrix is {0} x {0}, but A is {1} x {1}", share.row_count, a.row_count));
  };
  if (files.sigma) sigma = read_alike(*files.sigma, needs_values);
  if (files.entries == "diagonal") {
    entries = Entries::diagonal;
  } else if (files.entries != "pattern") {
    entries = Entries::listed;
    listed = read_alike(files.entries, false);
    make_unique(comm, listed);
  }
  require_enough_entries(comm, a, files.a);
  for (auto* indices : {&a.rows, &a.cols, &sigma.rows, &sigma.cols, &listed.rows, &listed.cols}) {
    for (Index& index : *indices) ++index;
  }
}

Structure Problem::structure() const {
  return {a.row_count, 1, a.coordinates(), sigma.coordinates(), entries, listed.coordinates()};
}

}  // namespace findgf::cli
