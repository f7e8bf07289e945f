#include "blocks/slots.hpp"

namespace findgf::blocks {
namespace {

template <class Value>
Strided<Value> strided(const DenseBlock<Value>& block, std::int64_t energy) {
  return Strided<Value>{block.data,       block.rows,       block.cols,
                        block.row_stride, block.col_stride, block.energies > 1 ? block.energy_stride : 0}
      .from_energy(energy);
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

Cargo::Cargo(dense::Arena& arena, std::span<const std::size_t> counts) {
  const std::size_t total = std::accumulate(counts.begin(), counts.end(), std::size_t{0});
  lease_ = arena.lease(2 * total);
  rooms_ = Communicator::cut(std::span(reinterpret_cast<Complex*>(lease_.data()), total), counts);
  for (const Communicator::Room room : rooms_) next_.push_back(reinterpret_cast<Complex*>(room.data()));
}

void Cargo::send_into(const Communicator& comm, const Cargo& arriving) const {
  comm.all_to_all_into(std::vector<Communicator::Bytes>(rooms_.begin(), rooms_.end()), arriving.rooms_);
}

Inputs::Inputs(const Communicator& comm, const BlockPlan& plan, std::span<const BlockPlan::Route> routes,
               std::span<const InputBlock> given, std::int64_t energy, dense::Arena* cargo) {
  std::vector<Slots<const Complex>::Placed> placed;
  placed.reserve(routes.size());
  std::vector<std::vector<int>> slots(comm.size());
  std::vector<std::size_t> counts(comm.size());
  for (const auto& [index, rank, slot] : routes) {
    if (given[index].data == nullptr) continue;
    if (rank == comm.rank()) {
      placed.emplace_back(slot, strided(given[index], energy));
    } else {
      slots[rank].push_back(slot);
      counts[rank] += std::size_t(given[index].rows) * given[index].cols;
    }
  }
  if (comm.size() > 1) {
    std::vector<std::size_t> blocks_from;
    const std::vector<int> coming = comm.all_to_all<int>(slots, &blocks_from);
    const auto each_coming = [&](auto visit) {
      auto slot = coming.begin();
      for (int rank = 0; rank < comm.size(); ++rank) {
        for (std::size_t k = 0; k < blocks_from[rank]; ++k, ++slot)
          visit(rank, *slot, plan.row_node(*slot).width, plan.col_node(*slot).width);
      }
    };
    std::vector<std::size_t> numbers_from(comm.size());
    each_coming([&](int rank, int, int rows, int cols) { numbers_from[rank] += std::size_t(rows) * cols; });
    received_ = {*cargo, numbers_from};
    Cargo leaving(*cargo, counts);
    for (const auto& [index, rank, slot] : routes) {
      const InputBlock& block = given[index];
      if (block.data != nullptr && rank != comm.rank())
        copy(leaving.next(rank, block.rows, block.cols), strided(block, energy));
    }
    leaving.send_into(comm, received_);
    each_coming([&](int rank, int slot, int rows, int cols) {
      placed.emplace_back(slot,
                          Strided<const Complex>{received_.next(rank, rows, cols).data, rows, cols, cols, 1});
    });
  }
  slots_ = {plan.slots(), placed};
}

Results::Results(const Communicator& comm, const BlockPlan& plan, std::span<const OutputBlock> wanted,
                 std::int64_t energy, dense::Arena* cargo)
    : comm_(comm), plan_(plan), wanted_(wanted), energy_(energy), cargo_(cargo) {
  if (comm.size() > 1) {
    std::vector<std::size_t> counts(comm.size());
    for (const auto& [index, rank, slot] : plan.served)
      counts[rank] +=
          rank == comm.rank() ? 0 : std::size_t(plan.row_node(slot).width) * plan.col_node(slot).width;
    leaving_ = {*cargo, counts};
  }
  std::vector<Slots<Complex>::Placed> placed;
  placed.reserve(plan.served.size());
  for (const auto& [index, rank, slot] : plan.served) {
    if (rank != comm.rank()) {
      placed.emplace_back(slot, leaving_.next(rank, plan.row_node(slot).width, plan.col_node(slot).width));
    } else if (wanted[index].data != nullptr) {
      placed.emplace_back(slot, strided(wanted[index], energy));
    }
  }
  slots_ = {plan.slots(), placed};
}

void Results::deliver(const Pattern& pattern) const {
  if (comm_.size() == 1) return;
  const auto each_coming = [&](auto visit) {
    for (const auto& [index, rank, slot] : plan_.wanted) {
      if (rank != comm_.rank())
        visit(rank, wanted_[index], pattern.width(pattern.wanted.rows[index]),
              pattern.width(pattern.wanted.cols[index]));
    }
  };
  std::vector<std::size_t> counts(comm_.size());
  each_coming(
      [&](int rank, const OutputBlock&, int rows, int cols) { counts[rank] += std::size_t(rows) * cols; });
  Cargo received(*cargo_, counts);
  leaving_.send_into(comm_, received);
  each_coming([&](int rank, const OutputBlock& target, int rows, int cols) {
    const Strided<Complex> block = received.next(rank, rows, cols);
    if (target.data != nullptr) copy(strided(target, energy_), block);
  });
}

}  // namespace findgf::blocks
