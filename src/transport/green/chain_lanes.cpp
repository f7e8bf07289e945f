#include "transport/green/chain_lanes.hpp"

#include "dense/kernels.hpp"

namespace findgf::transport {

using dense::LaneMatrix;

/// Eliminates from both ends to the top of the barrier, and substitutes back. On the way there, each lead
/// damps the waves that are turned back, and so no inverse has a pole. With C for a slice's block to the next
/// one inward, and ′ for that one:
///
///     inward:   g = A⁻¹,  X = g C,  A′ −= Cᵀ X,  r′ = −Xᵀ r
///     outward:  G = g + X G′ Xᵀ,  ψ = g r − X ψ′
class ChainLanes::Sweep {
 public:
  Sweep(ChainLanes& results, const Chain& chain, std::span<const ChainEnergy> energies, bool with_onward,
        const Take& hand_over)
      : out_(results),
        chain_(chain),
        energies_(energies),
        hand_over_(hand_over),
        count_(static_cast<int>(energies.size())),
        layout_(layout_for(energies.size())),
        columns_(results.channels_[0] + results.channels_[1]),
        middle_(chain.top),
        with_onward_(with_onward),
        steps_(chain.slices()),
        growth_(layout_.lanes()) {
    for (const ChainEnergy& energy : energies) values_.push_back(energy.value);
    const int most = std::ranges::max(chain.counts);
    out_.factors_.clear();
    for (LaneMatrix& room : room_) room = take(std::max(most, columns_), std::max(most, columns_));
    for (std::size_t k = 0; k < energies.front().fillings.size(); ++k) weights_.push_back(weights_of(k));
    for (int c = 0; c < columns_; ++c) on_diagonal_.push_back({c, c});
  }

  std::vector<bool> run() {
    const dense::FlushSubnormals flush;
    const int last = chain_.slices() - 1;
    for (int x = 0; x < middle_; ++x) eliminate(x);
    for (int x = last; x >= middle_; --x) eliminate(x);
    for (int x = middle_; x <= last; ++x) substitute(x);
    for (int x = middle_ - 1; x >= 0; --x) substitute(x);
    std::vector<bool> stand;
    for (const ChainEnergy& energy : energies_)
      stand.push_back(growth_[stand.size()] * chain_.hopping <= largest_growth &&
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

  struct Coupling {
    LaneMatrix turned;
    std::vector<dense::Place> nonzero;
    bool is_sparse = false;  ///< as in real space
  };

  LaneMatrix take(int rows, int cols) {
    return layout_.at(out_.factors_.take(layout_.doubles(rows, std::max(cols, 1))), rows, cols);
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
    for (const ChainEnergy& energy : energies_) {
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
    add_entries(weights.diagonal(), [&](const ChainEnergy& energy, int c, int) {
      const std::size_t lead = c < first_column(1) ? 0 : 1;
      return energy.fillings[filling][lead] * energy.leads[lead].sign_of(c - first_column(lead));
    });
    return weights;
  }

  void add_lead(std::size_t lead, const Step& step) const {
    add_entries(step.g, [&](const ChainEnergy& energy, int i, int j) {
      const ContactBlock& self_energy = energy.leads[lead].self_energy;
      return std::max(i, j) < self_energy.rows() ? -self_energy.in_own_column(i, j) : 0;
    });
    add_entries(columns_of(lead, step.waves), [&](const ChainEnergy& energy, int i, int c) {
      const ZMatrix& source = energy.leads[lead].source;
      return i < source.rows() && c < source.cols() ? source(i, c) : 0;
    });
  }

  /// Of the last slice on this one's side that has been eliminated.
  Coupling& coupling_of(int x) { return couplings_[x < middle_ ? 0 : 1]; }

  void load_coupling(int x) {
    constexpr std::size_t one_in = 3;
    auto& [turned, nonzero, is_sparse] = coupling_of(x);
    turned = room(x < middle_ ? 0 : 1, chain_.counts[inward(x)], chain_.counts[x]);
    const LaneMatrix onward = x < middle_ ? turned.transposed() : turned;
    const std::size_t block = chain_.slices() + std::min(x, inward(x));
    lanes_.load_lanes(onward, stack_at(&chain_.minus_h[chain_.first_entries[block]], onward, 0), count_, {});
    nonzero.resize(std::size_t{1} * turned.rows * turned.cols / one_in);
    const int count = nonzero.empty() ? -1 : lanes_.find_nonzero_lanes(turned, nonzero);
    is_sparse = count >= 0;
    if (is_sparse) nonzero.resize(count);
  }

  /// With Cᵀ on the left.
  void multiply(const LaneMatrix& c, dense::Update update, const Coupling& a, const LaneMatrix& b) const {
    a.is_sparse ? lanes_.multiply_sparse_lanes(c, update, a.turned, a.nonzero, b, dense::plain)
                : lanes_.multiply_lanes(c, update, a.turned, dense::plain, b, dense::plain);
  }

  void eliminate(int x) {
    const int size = chain_.counts[x];
    auto& [g, multiplier, sources] = steps_[x];
    g = take(size, size);
    sources = take(size, columns_);
    lanes_.load_lanes(g, stack_at(&chain_.minus_h[chain_.first_entries[x]], g, 0), count_, {});
    lanes_.load_lanes(g.diagonal(), {values_.data(), size, 1, 0, 0, 1}, count_, {.accumulate = true});
    lanes_.zero_lanes(sources);
    for (const std::size_t lead : {0, 1}) {
      const int outer = lead == 0 ? x - 1 : x + 1;
      if (x == chain_.slice_of(lead)) {
        add_lead(lead, steps_[x]);
      } else if (outer != middle_ && inward(outer) == x) {
        const Step& before = steps_[outer];
        multiply(g, dense::subtract_from.lower_only(), coupling_of(outer), before.x);
        lanes_.multiply_lanes(columns_of(lead, sources), dense::assign_negated, before.x, dense::transposed,
                              columns_of(lead, before.waves), dense::plain);
      }
    }
    lanes_.mirror_lanes(g, size, dense::Form::symmetric);
    lanes_.invert_lanes(g, largest_growth, growth_.data());
    lanes_.raise_lanes(g, growth_.data());
    if (x == middle_) return;
    load_coupling(x);
    multiplier = take(chain_.counts[inward(x)], size).transposed();
    multiply(multiplier.transposed(), dense::assign, coupling_of(x), g);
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
      if (with_onward_) hand_over_onward(x, across);
    }
    hand_over_(0, x, g);
    for (std::size_t k = 0; k < weights_.size(); ++k) hand_over_(1 + k, x, filled_between(k, x, x));
    for (const std::size_t lead : {0, 1}) {
      if (x == chain_.slice_of(lead)) store_waves(lead, waves);
    }
  }

  /// −i G<, of which within a slice only the lower triangle.
  LaneMatrix filled_between(std::size_t filling, int from, int to) {
    const LaneMatrix weighted = room(1, columns_, chain_.counts[to]);
    const LaneMatrix filled = room(0, chain_.counts[from], chain_.counts[to]);
    lanes_.multiply_sparse_lanes(weighted, dense::assign, weights_[filling], on_diagonal_, steps_[to].waves,
                                 dense::adjoint);
    lanes_.multiply_lanes(filled, dense::assign.lower_if(from == to), steps_[from].waves, dense::plain,
                          weighted, dense::plain);
    return filled;
  }

  void hand_over_onward(int x, const LaneMatrix& across) {
    const int from = std::min(x, inward(x));
    hand_over_(0, chain_.slices() + from, from == x ? across : across.transposed());
    for (std::size_t k = 0; k < weights_.size(); ++k)
      hand_over_(1 + k, chain_.slices() + from, filled_between(k, from, from + 1));
  }

  void store_waves(std::size_t lead, const LaneMatrix& waves) {
    const std::size_t each = std::size_t{1} * waves.rows * waves.cols;
    std::vector<Complex> values(each * count_);
    if (each > 0) lanes_.store_lanes(stack_at(values.data(), waves, each), waves, count_, 1, false);
    out_.waves_[lead].assign(count_, ZMatrix(waves.rows, waves.cols));
    for (int lane = 0; lane < count_; ++lane)
      std::copy_n(values.data() + lane * each, each, out_.waves_[lead][lane].data());
  }

  const dense::BlockKernels& lanes_ = kernels();
  ChainLanes& out_;
  const Chain& chain_;
  std::span<const ChainEnergy> energies_;
  std::vector<Complex> values_;  // of those
  const Take& hand_over_;
  int count_;
  dense::LaneLayout layout_;
  int columns_;  // of the waves: one lead's channels, and then the other's
  int middle_;
  bool with_onward_;
  std::vector<Step> steps_;
  std::array<LaneMatrix, 2> room_;
  std::array<Coupling, 2> couplings_;
  std::vector<LaneMatrix> weights_;  // of the columns, on a diagonal, for each filling
  std::vector<dense::Place> on_diagonal_;
  std::vector<double> growth_;
};

const dense::BlockKernels& ChainLanes::kernels() {
  static const dense::BlockKernels& best = *dense::block_kernels().front();
  return best;
}

std::size_t ChainLanes::stack_size(const Chain& chain) {
  const Index most = std::ranges::max(chain.counts);
  return most <= 16 ? 16 : most <= 40 ? 8 : 1;
}

double ChainLanes::bytes(const Chain& chain, std::size_t energies, std::size_t results) {
  return static_cast<double>(sizeof(double) * layout_for(energies).planes() *
                             (4 * chain.entries(/*with_onward=*/false) + results));
}

std::vector<bool> ChainLanes::solve(const Chain& chain, std::span<const ChainEnergy> energies,
                                    bool with_onward, const Take& take) {
  channels_ = {};
  for (const ChainEnergy& energy : energies) {
    for (std::size_t lead = 0; lead < 2 && (!energy.fillings.empty() || energy.with_states); ++lead)
      channels_[lead] = std::max(channels_[lead], energy.leads[lead].channels());
  }
  return Sweep(*this, chain, energies, with_onward, take).run();
}

States ChainLanes::states(std::size_t lane, std::span<const Embedding> leads) const {
  States found(2);
  for (const std::size_t on : {0, 1}) {
    for (const std::size_t from : {0, 1})
      found[on].push_back(waves_[on][lane].block(0, from == 0 ? 0 : channels_[0], leads[on].source.rows(),
                                                 leads[from].channels()));
  }
  return found;
}

}  // namespace findgf::transport
