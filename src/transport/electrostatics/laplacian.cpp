#include "transport/electrostatics/laplacian.hpp"

#include "parallel/deliver.hpp"
#include "transport/model/sum_across.hpp"

namespace findgf::transport {

Laplacian::Laplacian(const Communicator& all, Index size, std::span<const Entry> bonds, int ranks,
                     const Options& options)
    : all_(all),
      given_(Stretch::of(size, all)),
      solvers_(all.split(all.rank() < ranks ? 0 : 1)),
      rows_(all.rank() < ranks ? Stretch::of(size, solvers_) : Stretch()),
      sites_(rows_.size()),
      matrix_(rows_.size()) {
  std::iota(sites_.begin(), sites_.end(), static_cast<Index>(rows_.first));
  std::vector<Index> rows = sites_;
  std::vector<Index> cols = sites_;
  for (const auto& [row, col, value] : parallel::deliver<Entry>(all, [&](auto send) {
         for (const Entry& bond : bonds) send(Stretch::part_with(bond.row, size, ranks), bond);
       })) {
    rows.push_back(row);
    cols.push_back(col);
    matrix_.emplace_back(value);
  }
  all.agree();
  if (all.rank() < ranks)
    solver_.emplace(solvers_.get(), Structure{size, 0, {rows, cols}, {}, Entries::listed}, options);
}

std::vector<double> Laplacian::solve(std::span<const double> diagonal, std::span<const double> right) {
  std::vector<double> pairs;
  for (std::size_t k = 0; k < diagonal.size(); ++k) pairs.insert(pairs.end(), {diagonal[k], right[k]});
  pairs = sum_across<double>(all_, given_, pairs, rows_, 2);
  std::vector<Complex> column;
  for (std::size_t k = 0; k < sites_.size(); ++k) {
    matrix_[k] = pairs[2 * k];
    column.emplace_back(pairs[2 * k + 1]);
  }
  const std::vector<Index> first_column(sites_.size());
  std::vector<Complex> solution(sites_.size());
  all_.agree();
  if (solver_) {
    solver_->factor(matrix_, Symmetry::hermitian);
    solver_->apply({1, {sites_, first_column}, column}, sites_, solution);
  }
  std::vector<double> real;
  for (const Complex value : solution) real.push_back(value.real());
  return sum_across<double>(all_, rows_, real, given_);
}

}  // namespace findgf::transport
