#include "transport/green/narrow_system.hpp"

#include <stdexcept>

namespace findgf::transport {
namespace {

// A vector of energies takes as long as the sparse solver does for one with each so many orbitals of a slice.
constexpr std::size_t width_for_an_energy = 4;
constexpr std::size_t smallest_stack = 4;
constexpr double most_bytes = 128e6;

/// Beyond this, the sparse solver's smaller work outweighs its short vectors.
Index widest_slice() {
  return std::max(8, 4 * ChainLanes::kernels().lanes - 4);
}

}  // namespace

class NarrowSystem::Lane final : public Factors {
 public:
  Lane(const NarrowSystem& system, std::size_t lane) : system_(system), lane_(lane) {}

  std::vector<Complex> retarded() override { return values_of(0); }
  std::vector<Complex> lesser(std::span<const double> occupations) override {
    const LeadFillings& fillings = system_.ahead_[lane_].fillings;
    const auto same = std::ranges::find(fillings, std::vector(occupations.begin(), occupations.end()));
    if (same == fillings.end()) throw std::logic_error("the stack was solved for other fillings");
    return values_of(1 + (same - fillings.begin()));
  }
  std::vector<Complex> lesser(std::span<const double> /*occupations*/,
                              std::span<const double> /*in_scattering*/,
                              std::vector<Complex>* /*retarded*/) override {
    throw std::logic_error("a stack has no scattering");
  }

 private:
  States states() override { return system_.lanes_.states(lane_, system_.ahead_[lane_].leads); }
  bool has_lost_digits() override { return false; }
  [[nodiscard]] std::vector<Complex> values_of(std::size_t matrix) const {
    const Complex* first = system_.values_[matrix].data() + lane_ * system_.count_;
    return {first, first + system_.count_};
  }

  const NarrowSystem& system_;
  std::size_t lane_;
};

NarrowSystem::NarrowSystem(const Communicator& comm, const Model& model, const DeviceRows& rows,
                           std::size_t fillings, double memory)
    : entries(comm, model, rows) {
  memory = std::min(memory, most_bytes);
  const std::size_t results = (1 + fillings) * entries(/*with_bonds=*/true).device_count;
  if (static_cast<double>(sizeof(Complex) * smallest_stack * results) > memory) return;
  device_ = SlicedDevice::of(entries(/*with_bonds=*/true), widest_slice());
  if (!device_) return;
  stack_size_ = ChainLanes::stack_size(device_->chain);
  while (stack_size_ > 1 && ChainLanes::bytes(device_->chain, stack_size_, results) > memory)
    stack_size_ = stack_size_ > smallest_stack ? stack_size_ / 2 : 1;
}

void NarrowSystem::solve_ahead(std::vector<ChainEnergy> energies, bool with_bonds) {
  ahead_.clear();
  if (!device_ || energies.size() > stack_size_ ||
      energies.size() <= std::ranges::max(device_->chain.counts) / width_for_an_energy)
    return;
  SlicedDevice& device = *device_;
  device.load(entries(/*with_bonds=*/true).rows);
  // Walls are never written, and so stay 0.
  if (std::exchange(count_, entries(with_bonds).device_count) != count_) values_.clear();
  values_.resize(std::max(values_.size(), 1 + energies.front().fillings.size()));
  for (std::vector<Complex>& values : values_) values.resize(stack_size_ * count_);
  ahead_ = std::move(energies);
  stands_.assign(ahead_.size(), false);
  stands_ = lanes_.solve(device.chain, ahead_, with_bonds,
                         [&](std::size_t matrix, int block, const dense::LaneMatrix& values) {
                           take(matrix, device.entries_of(block), values, with_bonds);
                         });
}

void NarrowSystem::take(std::size_t matrix, std::span<const SlicedDevice::Entry> block,
                        const dense::LaneMatrix& values, bool with_bonds) {
  const dense::LaneLayout layout = ChainLanes::layout_for(ahead_.size());
  for (int lane = 0; lane < std::ssize(ahead_); ++lane) {
    Complex* own = &values_[matrix][lane * count_];
    const int real = layout.real_plane(lane);
    const int imaginary = layout.imaginary_plane(lane);
    for (const SlicedDevice::Entry& entry : block) {
      if (entry.site < 0 && !with_bonds) break;
      const double re = values.at(entry.row, entry.col)[real];
      const double im = values.at(entry.row, entry.col)[imaginary];
      if (entry.site >= 0) {
        own[with_bonds ? entry.place : entry.site] = matrix == 0 ? Complex(re, im) : Complex(0, re);
      } else if (matrix == 0) {
        own[entry.place] = own[entry.place + 1] = {re, im};
      } else {
        own[entry.place] = {entry.is_turned ? im : -im, re};
        own[entry.place + 1] = -std::conj(own[entry.place]);
      }
    }
  }
}

std::unique_ptr<Factors> NarrowSystem::factors_at(Complex energy) {
  const auto lane =
      static_cast<std::size_t>(std::ranges::find(ahead_, energy, &ChainEnergy::value) - ahead_.begin());
  return lane < ahead_.size() && stands_[lane] ? std::make_unique<Lane>(*this, lane) : nullptr;
}

}  // namespace findgf::transport
