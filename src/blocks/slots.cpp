#include "blocks/slots.hpp"

#include <utility>

namespace findgf::blocks {
namespace {

template <class Value>
Strided<Value> strided(const DenseBlock<Value>& block, std::int64_t energy) {
  return Strided<Value>{block.data,       block.rows,       block.cols,
                        block.row_stride, block.col_stride, block.energies > 1 ? block.energy_stride : 0}
      .from_energy(energy);
}

/// A block travels row by row. This is the next one in a message.
template <class Value>
Strided<Value> take(Value*& next, int rows, int cols) {
  return {std::exchange(next, next + std::ptrdiff_t{rows} * cols), rows, cols, cols, 1};
}

template <class Value>
void copy(const Strided<Complex>& target, const Strided<Value>& source) {
  for (std::ptrdiff_t i = 0; i < source.rows; ++i) {
    for (std::ptrdiff_t j = 0; j < source.cols; ++j)
      target.data[i * target.row_step + j * target.col_step] =
          source.data[i * source.row_step + j * source.col_step];
  }
}

}  // namespace

Inputs::Inputs(const Communicator& comm, const BlockPlan& plan, std::span<const BlockPlan::Route> routes,
               std::span<const InputBlock> given, std::int64_t energy) {
  std::vector<Slots<const Complex>::Placed> placed;
  placed.reserve(routes.size());
  std::vector<std::vector<int>> slots(comm.size());
  std::vector<std::vector<Complex>> values(comm.size());
  for (const auto& [index, rank, slot] : routes) {
    if (given[index].data == nullptr) continue;
    const Strided<const Complex> block = strided(given[index], energy);
    if (rank == comm.rank()) {
      placed.emplace_back(slot, block);
      continue;
    }
    slots[rank].push_back(slot);
    const std::size_t used = values[rank].size();
    values[rank].resize(used + std::size_t(block.rows) * block.cols);
    Complex* next = values[rank].data() + used;
    copy(take(next, block.rows, block.cols), block);
  }
  if (comm.size() > 1) {
    received_ = comm.all_to_all<Complex>(values);
    const Complex* next = received_.data();
    for (const int slot : comm.all_to_all<int>(slots))
      placed.emplace_back(slot, take(next, plan.row_node(slot).width, plan.col_node(slot).width));
  }
  slots_ = {plan.slots(), placed};
}

Results::Results(const Communicator& comm, const BlockPlan& plan, std::span<const OutputBlock> wanted,
                 std::int64_t energy)
    : comm_(comm), plan_(plan), wanted_(wanted), energy_(energy), leaving_(comm.size()) {
  std::vector<std::size_t> counts(comm.size());
  for (const auto& [index, rank, slot] : plan.served)
    counts[rank] +=
        rank == comm.rank() ? 0 : std::size_t(plan.row_node(slot).width) * plan.col_node(slot).width;
  std::vector<Complex*> next(comm.size());
  for (int rank = 0; rank < comm.size(); ++rank) {
    leaving_[rank].resize(counts[rank]);
    next[rank] = leaving_[rank].data();
  }
  std::vector<Slots<Complex>::Placed> placed;
  placed.reserve(plan.served.size());
  for (const auto& [index, rank, slot] : plan.served) {
    if (rank != comm.rank()) {
      placed.emplace_back(slot, take(next[rank], plan.row_node(slot).width, plan.col_node(slot).width));
    } else if (wanted[index].data != nullptr) {
      placed.emplace_back(slot, strided(wanted[index], energy));
    }
  }
  slots_ = {plan.slots(), placed};
}

void Results::deliver(const Pattern& pattern) const {
  if (comm_.size() == 1) return;
  const std::vector<Complex> received = comm_.all_to_all<Complex>(leaving_);
  const Complex* next = received.data();
  for (const auto& [index, rank, slot] : plan_.wanted) {
    if (rank == comm_.rank()) continue;
    const auto block =
        take(next, pattern.width(pattern.wanted.rows[index]), pattern.width(pattern.wanted.cols[index]));
    if (wanted_[index].data != nullptr) copy(strided(wanted_[index], energy_), block);
  }
}

}  // namespace findgf::blocks
