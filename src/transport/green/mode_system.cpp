#include "transport/green/mode_system.hpp"

#include "transport/modes/real_space.hpp"

namespace findgf::transport {
namespace {

ZMatrix block_at(const ValleyModes& modes, std::span<const Complex> blocks, int slice) {
  ZMatrix block(modes.counts[slice], modes.counts[slice]);
  std::copy_n(&blocks[modes.first_entries[slice]], block.rows() * block.cols(), block.data());
  return block;
}

}  // namespace

class ModeSystem::Solved final : public Factors {
 public:
  Solved(ModeSystem& system, const ValleyModes& modes, ChainEnergy energy, std::optional<std::size_t> lane,
         std::span<const Complex> scattering, bool with_bonds)
      : system_(system),
        modes_(modes),
        entries_(system.entries(with_bonds)),
        energy_(std::move(energy)),
        lane_(lane),
        with_bonds_(with_bonds) {
    if (!entries_.model.has_scattering() || !entries_.comm.any(!scattering.empty())) return;
    scattering_ = in_modes(entries_.comm, system.kernels_, modes, entries_.rows.sites, scattering);
    if (modes.tails.empty()) return;
    im_sigma_.resize(scattering.size());
    std::ranges::transform(scattering, im_sigma_.begin(), [](Complex value) { return value.imag(); });
  }

  std::vector<Complex> retarded() override {
    solve_once();
    return with_tails(expanded(0), im_sigma_);
  }

  std::vector<Complex> lesser(std::span<const double> occupations) override {
    solve_once();
    const LeadFillings& known = energy_.fillings;
    const auto same = std::ranges::find(known, std::vector(occupations.begin(), occupations.end()));
    if (same != known.end()) return expanded(1 + (same - known.begin()));
    const std::span<const Complex> first = fed_by(0);
    std::vector<Complex> sum(first.size());
    std::ranges::transform(first, fed_by(1), sum.begin(),
                           [&](Complex a, Complex b) { return occupations[0] * a + occupations[1] * b; });
    return expanded(sum, 1);
  }

  std::vector<Complex> lesser(std::span<const double> occupations, std::span<const double> in_scattering,
                              std::vector<Complex>* gr) override {
    std::vector<Complex> sigma(entries_.rows.sites.size());
    std::ranges::transform(in_scattering, sigma.begin(), [](double value) { return Complex(0, value); });
    solve({{occupations.begin(), occupations.end()}},
          in_modes(entries_.comm, system_.kernels_, modes_, entries_.rows.sites, sigma));
    energy_.fillings.clear();  // since this G< is not the leads' alone
    if (gr != nullptr) *gr = retarded();
    return with_tails(expanded(1), in_scattering);
  }

 private:
  // From the block solver, the far end's states are known only through G<, which leaves their phases and
  // their mixture open. No result depends on those.
  States states() override {
    if (lane_) return system_.lanes_.states(*lane_, energy_.leads);
    States found(2, std::vector<ZMatrix>(2));
    for (std::size_t k = 0; k < 4; ++k) {
      const std::span<const Complex> fed = fed_by(k % 2);
      const ZMatrix& source = energy_.leads[k % 2].source;
      const int slice = modes_.slice_of(k / 2);
      ZMatrix& own = found[k / 2][k % 2] = ZMatrix(modes_.counts[slice], source.cols());
      if (source.cols() == 0 || energy_.leads[k / 2].channels() == 0) continue;
      if (slice == modes_.slice_of(k % 2)) {
        own = block_at(modes_, blocks(0), slice) * source;
        continue;
      }
      // Turned to the open channels first, so that waves which decay there do not drown a faint transmission.
      const ZMatrix& readout = energy_.leads[k / 2].readout;
      const auto [values, vectors] = dense::hermitian_eigen(
          Complex(0, -1) * (readout * block_at(modes_, fed, slice) * readout.adjoint()));
      ZMatrix amplitudes(readout.rows(), source.cols());
      for (int c = 0; c < std::min(source.cols(), readout.rows()); ++c) {
        const int top = readout.rows() - 1 - c;
        amplitudes.set_block(0, c, std::sqrt(std::max(values[top], 0.0)) * vectors.columns(top, 1));
      }
      own = readout.adjoint() * dense::Lu(readout * readout.adjoint()).solve(std::move(amplitudes));
    }
    return found;
  }

  bool has_lost_digits() override { return has_lost_digits_; }

  void solve(LeadFillings fillings, std::span<const Complex> lesser) {
    energy_.fillings = std::move(fillings);
    lane_.reset();
    system_.chain_for(modes_).solve(modes_, energy_, scattering_, lesser, with_bonds_, system_.single_);
    is_solved_ = true;
    has_lost_digits_ = has_lost_digits_ || system_.single_.has_lost_digits;
  }

  void solve_once() {
    if (!lane_ && !is_solved_)
      solve(energy_.with_states || energy_.fillings.size() > 2 ? each_lead_full() : energy_.fillings, {});
  }

  std::span<const Complex> fed_by(std::size_t lead) {
    if (!is_solved_ || energy_.fillings != each_lead_full()) solve(each_lead_full(), {});
    return blocks(1 + lead);
  }

  /// Matrix 0 is Gr, and then comes G< for each filling.
  [[nodiscard]] std::span<const Complex> blocks(std::size_t matrix) const {
    if (lane_) return system_.lanes_.blocks(matrix, *lane_);
    return matrix == 0 ? system_.single_.retarded : system_.single_.lesser[matrix - 1];
  }

  [[nodiscard]] std::vector<Complex> expanded(std::size_t matrix) const {
    return expanded(blocks(matrix), matrix);
  }

  [[nodiscard]] std::vector<Complex> expanded(std::span<const Complex> blocks, std::size_t matrix) const {
    std::vector<Complex> values;
    values.reserve(entries_.device_count + modes_.counts.front() * modes_.counts.front() +
                   modes_.counts.back() * modes_.counts.back());
    values.resize(entries_.device_count);
    if (lane_ && !with_bonds_) {
      system_.lanes_.write_diagonal(matrix, *lane_, values);
    } else {
      in_real_space(system_.kernels_, modes_, blocks,
                    matrix == 0 ? Symmetry::symmetric : Symmetry::skew_hermitian, entries_.rows, values);
    }
    entries_.each_lead_entry([&](std::size_t lead, int i, int j, std::size_t) {
      const int slice = modes_.slice_of(lead);
      values.push_back(blocks[modes_.first_entries[slice] + i + std::size_t{1} * j * modes_.counts[slice]]);
    });
    return values;
  }

  /// Adds the modes that are left out to Gr or G<, given the imaginary part of its Σ. They give back on each
  /// site what they take, so no current changes.
  [[nodiscard]] std::vector<Complex> with_tails(std::vector<Complex> values,
                                                std::span<const double> sigma) const {
    if (im_sigma_.empty()) return values;
    entries_.each_site([&](std::size_t site, std::size_t place) {
      const double tail = modes_.tails[entries_.rows.sites.first + site];
      values[place] += Complex(0, sigma[site] * tail / (1 + tail * im_sigma_[site] * im_sigma_[site]));
    });
    return values;
  }

  ModeSystem& system_;
  const ValleyModes& modes_;
  const SystemEntries& entries_;
  ChainEnergy energy_;  // with the fillings that are solved, or are to be
  std::optional<std::size_t> lane_;
  std::vector<Complex> scattering_;  // on the modes
  std::vector<double> im_sigma_;     // on the sites, if there are tails
  bool with_bonds_;
  bool is_solved_ = false;  // by the block solver
  bool has_lost_digits_ = false;
};

ModeSystem::ModeSystem(const Communicator& comm, const Model& model, const DeviceRows& rows,
                       const Options& options)
    : entries(comm, model, rows), options_(options) {}

ModeChain& ModeSystem::chain_for(const ValleyModes& modes) {
  if (!chains_.contains(modes.counts) &&
      chains_.size() >= 2 * entries(/*with_bonds=*/false).model.flavours.size())
    chains_.clear();
  return chains_.try_emplace(modes.counts, modes.counts, options_).first->second;
}

void ModeSystem::solve_ahead(const ValleyModes& modes, std::vector<ChainEnergy> energies, bool with_bonds) {
  ahead_.clear();
  is_in_lanes_ = lanes_.solve(modes, energies, entries(with_bonds).rows.sites, with_bonds,
                              static_cast<double>(options_.memory_limit) / 2);
  ahead_ = std::move(energies);
}

std::unique_ptr<Factors> ModeSystem::factor(const ValleyModes& modes, Complex energy,
                                            std::span<const Embedding> leads,
                                            std::span<const Complex> scattering, bool with_bonds) {
  for (const std::size_t lead : {0, 1}) entries(with_bonds).unknowns[lead] = modes.terminals[lead].sites;
  const auto ahead = std::ranges::find(ahead_, energy, &ChainEnergy::value);
  const auto lane = static_cast<std::size_t>(ahead - ahead_.begin());
  ChainEnergy own = ahead != ahead_.end() ? *ahead : ChainEnergy{energy};
  own.leads = leads;
  return std::make_unique<Solved>(
      *this, modes, std::move(own),
      ahead != ahead_.end() && is_in_lanes_[lane] ? std::optional(lane) : std::nullopt, scattering,
      with_bonds);
}

}  // namespace findgf::transport
