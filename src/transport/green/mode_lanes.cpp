#include "transport/green/mode_lanes.hpp"

#include "transport/modes/real_space.hpp"

namespace findgf::transport {
namespace {

using dense::LaneMatrix;

const dense::BlockKernels& lane_kernels() {
  static const dense::BlockKernels& kernels = *dense::block_kernels().front();
  return kernels;
}

template <class Value>
dense::Strided<Value> stack_at(Value* data, const LaneMatrix& like, std::size_t stride) {
  return {data, like.rows, like.cols, 1, like.rows, static_cast<std::ptrdiff_t>(stride)};
}

/// The top of the barrier. On the way there from either end, the lead damps the waves that it turns back,
/// and so no inverse has a pole.
int meeting_slice(const ValleyModes& modes) {
  int top = 0;
  for (int x = 1; x < modes.slices(); ++x) {
    if (modes.subbands[modes.first_modes[x]] > modes.subbands[modes.first_modes[top]]) top = x;
  }
  return top;
}

}  // namespace

/// Eliminates from both ends to a slice where they meet, and substitutes back. With C for a slice's block to
/// the next one inward, and ′ for that one:
///
///     inward:   g = A⁻¹,  X = g C,  A′ −= Cᵀ X,  r′ = −Xᵀ r
///     outward:  G = g + X G′ Xᵀ,  ψ = g r − X ψ′
class ModeLanes::Sweep {
 public:
  Sweep(ModeLanes& results, const ValleyModes& modes, std::span<const ModeEnergy> energies, bool with_bonds)
      : out_(results),
        modes_(modes),
        energies_(energies),
        count_(static_cast<int>(energies.size())),
        vectors_((count_ + lanes_.lanes - 1) / lanes_.lanes),
        columns_(results.channels_[0] + results.channels_[1]),
        middle_(meeting_slice(modes)),
        with_bonds_(with_bonds),
        steps_(modes.slices()),
        growth_(std::size_t{1} * vectors_ * lanes_.lanes) {
    for (const ModeEnergy& energy : energies) values_.push_back(energy.value);
    const int most = std::ranges::max(modes.counts);
    out_.factors_.clear();
    for (LaneMatrix& room : room_) room = take(std::max(most, columns_), std::max(most, columns_));
    for (std::size_t k = 0; k < energies.front().fillings.size(); ++k) weights_.push_back(weights_of(k));
    for (int c = 0; c < columns_; ++c) on_diagonal_.push_back({c, c});
  }

  std::vector<bool> run() {
    const dense::FlushSubnormals flush;
    const int last = modes_.slices() - 1;
    for (int x = 0; x < middle_; ++x) eliminate(x);
    for (int x = last; x >= middle_; --x) eliminate(x);
    for (int x = middle_; x <= last; ++x) substitute(x);
    for (int x = middle_ - 1; x >= 0; --x) substitute(x);
    const double hopping = std::abs(modes_.leads[0].onward.front().h);
    std::vector<bool> stand;
    for (const ModeEnergy& energy : energies_)
      stand.push_back(growth_[stand.size()] * hopping <= largest_growth &&
                      std::ranges::none_of(energy.leads, &Embedding::is_bordered));
    return stand;
  }

 private:
  // Rounding grows with its square.
  static constexpr double largest_growth = 500;

  struct Step {
    LaneMatrix g;  ///< and then G
    LaneMatrix x;
    LaneMatrix waves;  ///< r, and then ψ
  };

  LaneMatrix take(int rows, int cols) {
    const std::ptrdiff_t entry = std::ptrdiff_t{2} * lanes_.lanes * vectors_;
    const int height = rows % 8 == 0 ? rows + 1 : rows;  // spreads the columns over the cache's sets
    return {
        out_.factors_.take(entry * height * std::max(cols, 1)), rows, cols, entry, entry * height, vectors_};
  }
  [[nodiscard]] LaneMatrix room(int which, int rows, int cols) const {
    return room_[which].block(0, 0, rows, cols);
  }
  [[nodiscard]] int inward(int x) const { return x < middle_ ? x + 1 : x - 1; }
  [[nodiscard]] int first_column(std::size_t lead) const { return lead == 0 ? 0 : out_.channels_[0]; }
  [[nodiscard]] LaneMatrix columns_of(std::size_t lead, const LaneMatrix& waves) const {
    return waves.block(0, first_column(lead), waves.rows, out_.channels_[lead]);
  }

  /// Adds value(energy, i, j).
  template <class Value>
  void add_entries(const LaneMatrix& target, Value value) const {
    std::vector<Complex> values;
    for (const ModeEnergy& energy : energies_) {
      for (int k = 0; k < target.rows * target.cols; ++k)
        values.push_back(value(energy, k % target.rows, k / target.rows));
    }
    if (!values.empty())
      lanes_.load_lanes(target, stack_at<const Complex>(values.data(), target, values.size() / count_),
                        count_, {.accumulate = true});
  }

  LaneMatrix weights_of(std::size_t filling) {
    const LaneMatrix weights = take(columns_, columns_);
    lanes_.zero_lanes(weights);
    add_entries(weights.diagonal(), [&](const ModeEnergy& energy, int c, int) {
      const std::size_t lead = c < first_column(1) ? 0 : 1;
      return energy.fillings[filling][lead] * energy.leads[lead].sign_of(c - first_column(lead));
    });
    return weights;
  }

  void add_lead(std::size_t lead, const Step& step) const {
    add_entries(step.g, [&](const ModeEnergy& energy, int i, int j) {
      return -energy.leads[lead].self_energy.in_own_column(i, j);
    });
    add_entries(columns_of(lead, step.waves), [&](const ModeEnergy& energy, int i, int c) {
      return c < energy.leads[lead].channels() ? energy.leads[lead].source(i, c) : 0;
    });
  }

  /// C of the slice on each side of the one in hand, as far as that has been eliminated.
  [[nodiscard]] LaneMatrix coupling_of(int x) const {
    return room(x < middle_ ? 0 : 1, modes_.counts[x], modes_.counts[inward(x)]);
  }

  void eliminate(int x) {
    const int size = modes_.counts[x];
    auto& [g, multiplier, sources] = steps_[x];
    g = take(size, size);
    sources = take(size, columns_);
    lanes_.load_lanes(g, stack_at(&modes_.minus_h[modes_.first_entries[x]], g, 0), count_, {});
    lanes_.load_lanes(g.diagonal(), {values_.data(), size, 1, 0, 0, 1}, count_, {.accumulate = true});
    lanes_.zero_lanes(sources);
    for (const std::size_t lead : {0, 1}) {
      const int outer = lead == 0 ? x - 1 : x + 1;
      if (x == modes_.slice_of(lead)) {
        add_lead(lead, steps_[x]);
      } else if (outer != middle_ && inward(outer) == x) {
        const Step& before = steps_[outer];
        lanes_.multiply_lanes(g, dense::subtract_from.lower_only(), coupling_of(outer), dense::transposed,
                              before.x, dense::plain);
        lanes_.multiply_lanes(columns_of(lead, sources), dense::assign_negated, before.x, dense::transposed,
                              columns_of(lead, before.waves), dense::plain);
      }
    }
    lanes_.mirror_lanes(g, size, dense::Form::symmetric);
    lanes_.invert_lanes(g, largest_growth, growth_.data());
    lanes_.raise_lanes(g, growth_.data());
    if (x == middle_) return;
    const LaneMatrix coupling = coupling_of(x);
    const LaneMatrix onward = x < middle_ ? coupling : coupling.transposed();
    const std::size_t block = modes_.slices() + std::min(x, inward(x));
    lanes_.load_lanes(onward, stack_at(&modes_.minus_h[modes_.first_entries[block]], onward, 0), count_, {});
    multiplier = take(size, coupling.cols);
    lanes_.multiply_lanes(multiplier, dense::assign, g, dense::plain, coupling, dense::plain);
  }

  void substitute(int x) {
    const auto& [g, multiplier, waves] = steps_[x];
    const LaneMatrix fed = x == middle_ ? waves : columns_of(x < middle_ ? 0 : 1, waves);
    const LaneMatrix sources = room(0, fed.rows, fed.cols);
    lanes_.mix_lanes(sources, fed, {});
    lanes_.multiply_lanes(fed, dense::assign, g, dense::plain, sources, dense::plain);
    if (x != middle_) {
      const Step& inner = steps_[inward(x)];
      const LaneMatrix across = room(0, multiplier.rows, multiplier.cols);
      lanes_.multiply_lanes(across, dense::assign_negated, multiplier, dense::plain, inner.g, dense::plain);
      lanes_.multiply_lanes(g, dense::subtract_from.lower_only(), across, dense::plain, multiplier,
                            dense::transposed);
      lanes_.mirror_lanes(g, g.rows, dense::Form::symmetric);
      lanes_.multiply_lanes(waves, dense::subtract_from, multiplier, dense::plain, inner.waves, dense::plain);
      if (with_bonds_) store_onward(x, across);
    }
    hand_over(0, x, g);
    for (std::size_t k = 0; k < weights_.size(); ++k) hand_over(1 + k, x, filled_between(k, x, x));
    for (const std::size_t lead : {0, 1}) {
      if (x == modes_.slice_of(lead)) store_waves(lead, waves);
    }
  }

  /// −i G<, of which within a slice only the lower triangle.
  LaneMatrix filled_between(std::size_t filling, int from, int to) {
    const LaneMatrix weighted = room(1, columns_, modes_.counts[to]);
    const LaneMatrix filled = room(0, modes_.counts[from], modes_.counts[to]);
    lanes_.multiply_sparse_lanes(weighted, dense::assign, weights_[filling], on_diagonal_, steps_[to].waves,
                                 dense::adjoint);
    lanes_.multiply_lanes(filled, dense::assign.lower_if(from == to), steps_[from].waves, dense::plain,
                          weighted, dense::plain);
    return filled;
  }

  void store(std::size_t matrix, std::size_t block, const LaneMatrix& values) {
    lanes_.store_lanes(stack_at(&out_.blocks_[matrix][modes_.first_entries[block]], values, out_.entries_),
                       values, count_, matrix == 0 ? Complex(1) : Complex(0, 1), /*bypasses_cache=*/false);
  }

  void store_onward(int x, const LaneMatrix& across) {
    const int from = std::min(x, inward(x));
    store(0, modes_.slices() + from, from == x ? across : across.transposed());
    for (std::size_t k = 0; k < weights_.size(); ++k)
      store(1 + k, modes_.slices() + from, filled_between(k, from, from + 1));
  }

  void hand_over(std::size_t matrix, int x, const LaneMatrix& block) {
    if (with_bonds_ || x == modes_.slice_of(0) || x == modes_.slice_of(1)) {
      if (matrix > 0) lanes_.mirror_lanes(block, block.rows, dense::Form::hermitian);
      store(matrix, x, block);
    }
    const std::int64_t first = std::int64_t{x} * modes_.nodes - out_.first_site_;
    const dense::Matrix& diagonal = out_.diagonals_[matrix];
    if (first >= 0 && first < diagonal.rows)
      expansion_.expand(x, block, diagonal.block(static_cast<int>(first), 0, modes_.nodes, diagonal.cols));
  }

  void store_waves(std::size_t lead, const LaneMatrix& waves) {
    const std::size_t each = std::size_t{1} * waves.rows * waves.cols;
    std::vector<Complex> values(each * count_);
    if (each > 0) lanes_.store_lanes(stack_at(values.data(), waves, each), waves, count_, 1, false);
    out_.waves_[lead].assign(count_, ZMatrix(waves.rows, waves.cols));
    for (int lane = 0; lane < count_; ++lane)
      std::copy_n(values.data() + lane * each, each, out_.waves_[lead][lane].data());
  }

  const dense::BlockKernels& lanes_ = lane_kernels();
  ModeLanes& out_;
  const ValleyModes& modes_;
  std::span<const ModeEnergy> energies_;
  std::vector<Complex> values_;  // of those
  int count_;
  int vectors_;
  int columns_;  // of the waves: one lead's channels, and then the other's
  int middle_;
  bool with_bonds_;
  std::vector<Step> steps_;
  std::array<LaneMatrix, 2> room_;
  std::vector<LaneMatrix> weights_;  // of the columns, on a diagonal, for each filling
  std::vector<dense::Place> on_diagonal_;
  std::vector<double> growth_;
  LaneExpansion expansion_{out_.kernels_, modes_};
};

std::size_t ModeLanes::stack_size(const ValleyModes& modes) {
  const Index most = std::ranges::max(modes.counts);
  return most <= 16 ? 16 : most <= 40 ? 8 : 1;
}

std::vector<bool> ModeLanes::solve(const ValleyModes& modes, std::span<const ModeEnergy> energies,
                                   Stretch sites, bool with_bonds, double memory) {
  const int lanes = lane_kernels().lanes;
  const int planes = 2 * lanes * ((static_cast<int>(energies.size()) + lanes - 1) / lanes);
  const std::size_t matrices = 1 + energies.front().fillings.size();
  const Stretch slices = with_bonds ? Stretch() : slices_with(modes, sites);
  const auto rows = static_cast<int>(slices.size() * modes.nodes);
  entries_ = modes.entries(with_bonds);
  const std::size_t doubles = planes * (4 * modes.entries(false) + matrices * (entries_ + rows));
  if (stack_size(modes) == 1 || static_cast<double>(sizeof(double) * doubles) > memory)
    return std::vector<bool>(energies.size());

  first_site_ = slices.first * modes.nodes;
  skipped_ = rows > 0 ? sites.first - first_site_ : 0;
  blocks_.resize(std::max(matrices, blocks_.size()));
  diagonals_.clear();
  for (std::size_t k = 0; k < matrices; ++k) {
    blocks_[k].resize(std::max(blocks_[k].size(), entries_ * energies.size()));
    diagonals_.emplace_back(kernels_.workspace(), rows, planes, true);
  }
  channels_ = {};
  for (const ModeEnergy& energy : energies) {
    for (std::size_t lead = 0; lead < 2 && (matrices > 1 || energy.with_states); ++lead)
      channels_[lead] = std::max(channels_[lead], energy.leads[lead].channels());
  }
  return Sweep(*this, modes, energies, with_bonds).run();
}

void ModeLanes::write_diagonal(std::size_t matrix, std::size_t lane, std::span<Complex> values) const {
  const auto lanes = static_cast<std::size_t>(lane_kernels().lanes);
  const dense::Matrix& planes = diagonals_[matrix];
  const double* re = planes.re + (lane / lanes * lanes + lane) * planes.ld + skipped_;
  const double* im = re + lanes * planes.ld;
  for (std::size_t i = 0; i < values.size(); ++i)
    values[i] = matrix == 0 ? Complex(re[i], im[i]) : Complex(0, re[i]);
}

States ModeLanes::states(std::size_t lane, std::span<const Embedding> leads) const {
  States found(2);
  for (const std::size_t on : {0, 1}) {
    for (const std::size_t from : {0, 1})
      found[on].push_back(waves_[on][lane].columns(from == 0 ? 0 : channels_[0], leads[from].channels()));
  }
  return found;
}

}  // namespace findgf::transport
