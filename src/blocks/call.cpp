#include "blocks/call.hpp"

#include <bit>

#include "engine/distribute.hpp"
#include "engine/survey.hpp"

namespace findgf::blocks {
namespace {

using std::to_string;

class Inspector {
 public:
  explicit Inspector(const Pattern& pattern) : pattern_(pattern) {}

  template <class Value>
  void inspect(std::span<const DenseBlock<Value>> blocks, const BlockPositions& at,
               const std::string& matrix) {
    if (blocks.size() != at.rows.size()) {
      throw Error(Failure::input, matrix + " has " + to_string(blocks.size()) +
                                      " blocks, where the pattern has " + to_string(at.rows.size()));
    }
    for (std::size_t k = 0; k < blocks.size(); ++k) {
      const DenseBlock<Value>& block = blocks[k];
      if (block.data == nullptr) continue;
      const auto name = [&] {
        return "block (" + to_string(at.rows[k]) + ", " + to_string(at.cols[k]) + ") of " + matrix;
      };
      const int rows = pattern_.width(at.rows[k]);
      const int cols = pattern_.width(at.cols[k]);
      if (block.rows != rows || block.cols != cols) {
        throw Error(Failure::input, name() + " is " + to_string(block.rows) + " x " + to_string(block.cols) +
                                        ", where the block sizes call for " + to_string(rows) + " x " +
                                        to_string(cols));
      }
      if (block.energies < 0) throw Error(Failure::input, name() + " has a negative number of energies");
      if (block.energies > 0 && energies_ == 0) {
        energies_ = block.energies;
        first_stack_ = name();
      }
      if (block.energies > 0 && block.energies != energies_) {
        throw Error(Failure::input, name() + " is a stack of " + to_string(block.energies) +
                                        " energies, but " + first_stack_ + " is one of " +
                                        to_string(energies_) + "; all stacks must be equally long");
      }
      if constexpr (std::is_const_v<Value>) {
        addresses_.emplace_back(block.data, false);
      } else {
        if ((rows > 1 && block.row_stride == 0) || (cols > 1 && block.col_stride == 0) ||
            (block.energies > 1 && block.energy_stride == 0))
          throw Error(Failure::input,
                      name() + " has a stride of 0, so its entries would overwrite each other");
        if (block.energies == 0 && single_result_.empty()) single_result_ = name();
        addresses_.emplace_back(block.data, true);
      }
    }
  }

  /// Views may interleave, so only blocks that begin at one address are known to overlap.
  void require_own_memory() {
    std::ranges::sort(addresses_, std::less<>(), [](const auto& each) {
      return std::pair(std::bit_cast<std::uintptr_t>(each.first), each.second);
    });
    const auto clash = [](const auto& x, const auto& y) { return x.first == y.first && y.second; };
    if (std::ranges::adjacent_find(addresses_, clash) == addresses_.end()) return;
    throw Error(Failure::input,
                "a block of the results shares its memory with another, or with an input; give each its own");
  }

  std::int64_t agree_on_energies(const Communicator& comm) const {
    const std::int64_t most = comm.reduced(energies_, MPI_MAX);
    if (energies_ != 0 && energies_ != most) {
      throw Error(Failure::input, first_stack_ + " is a stack of " + to_string(energies_) +
                                      " energies, but another rank has one of " + to_string(most) +
                                      "; all stacks must be equally long");
    }
    if (most > 1 && !single_result_.empty())
      throw Error(Failure::input,
                  single_result_ + " has room for one energy, but the stack has " + to_string(most));
    return most;
  }

 private:
  const Pattern& pattern_;
  std::int64_t energies_ = 0;
  std::string first_stack_;
  std::string single_result_;
  std::vector<std::pair<const Complex*, bool>> addresses_;  // and whether each is a result's
};

}  // namespace

std::int64_t checked_energies(const Communicator& comm, const Pattern& pattern, const Call& call) {
  const std::size_t count = call.sigmas.size();
  engine::require_as_many_results(comm, count, call.results.size() - 1);
  engine::require_alike(comm, call.of_a);
  engine::require_alike(comm, call.of_sigmas);
  engine::declared_kind(call.of_a, /*of_a=*/true);
  engine::declared_kind(call.of_sigmas, /*of_a=*/false);
  Inspector inspector(pattern);
  inspector.inspect(call.a, pattern.a, "A");
  for (std::size_t m = 0; m < count; ++m)
    inspector.inspect(call.sigmas[m], pattern.sigma, engine::sigma_name(m, count));
  // The inputs come first, since a host may have sized the results by them.
  inspector.agree_on_energies(comm);
  inspector.inspect(call.results[0], pattern.wanted, "Gr");
  for (std::size_t m = 0; m < count; ++m)
    inspector.inspect(call.results[m + 1], pattern.wanted, "the result for " + engine::sigma_name(m, count));
  inspector.require_own_memory();
  return inspector.agree_on_energies(comm);
}

}  // namespace findgf::blocks
