#include "transport/electrostatics/laplacian.hpp"

#include "parallel/deliver.hpp"
#include "transport/model/sum_across.hpp"

namespace findgf::transport {

Laplacian::Laplacian(const Communicator& all, Index size, std::span<const Entry> bonds, int ranks,
                     const Options& options, std::optional<Stretch> given)
    : all_(all),
      given_(given.value_or(Stretch::of(size, all))),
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

void Laplacian::factor(std::span<const double> diagonal) {
  std::ranges::copy(sum_across<double>(all_, given_, diagonal, rows_), matrix_.begin());
  all_.agree();
  if (solver_) solver_->factor(matrix_, Symmetry::hermitian);
  all_.agree();
}

std::vector<double> Laplacian::solve(std::span<const double> right) {
  const std::vector<double> own = sum_across<double>(all_, given_, right, rows_);
  const std::vector<Complex> column(own.begin(), own.end());
  const std::vector<Index> first_column(sites_.size());
  std::vector<Complex> solution(sites_.size());
  all_.agree();
  if (solver_) solver_->apply({1, {sites_, first_column}, column}, sites_, solution);
  std::vector<double> real;
  for (const Complex value : solution) real.push_back(value.real());
  return sum_across<double>(all_, rows_, real, given_);
}

}  // namespace findgf::transport
