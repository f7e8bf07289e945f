#include "transport/green/mode_system.hpp"

#include "transport/modes/real_space.hpp"

namespace findgf::transport {
namespace {

DeviceRows diagonal_of(Stretch sites) {
  DeviceRows rows{sites, {}, {}};
  for (auto site = static_cast<Index>(sites.first); site < sites.end; ++site)
    rows.elements.push_back({site, site, 0, 1});
  return rows;
}

ZMatrix block_at(const ValleyModes& modes, std::span<const Complex> blocks, int slice) {
  ZMatrix block(modes.counts[slice], modes.counts[slice]);
  std::copy_n(&blocks[modes.first_entries[slice]], block.rows() * block.cols(), block.data());
  return block;
}

}  // namespace

class ModeSystem::Solved final : public Factors {
 public:
  Solved(ModeSystem& system, const ValleyModes& modes, ModeChain::Energy energy,
         std::vector<Complex> scattering, bool with_bonds)
      : system_(system),
        modes_(modes),
        entries_(system.entries(with_bonds)),
        energy_(std::move(energy)),
        scattering_(std::move(scattering)),
        with_bonds_(with_bonds) {}

  void take_from(const ModeChain::Stack& stack, std::size_t place) {
    std::tie(stack_, place_) = std::pair(&stack, place);
  }

  std::vector<Complex> retarded() override {
    if (stack_ == nullptr) solve({}, {});
    return expanded(stack_->at(stack_->retarded, place_), Symmetry::symmetric);
  }

  std::vector<Complex> lesser(std::span<const double> occupations) override {
    const ModeChain::Fillings& known = energy_.fillings;
    const auto same = std::ranges::find(known, std::vector(occupations.begin(), occupations.end()));
    if (same != known.end())
      return expanded(stack_->at(stack_->lesser[same - known.begin()], place_), Symmetry::skew_hermitian);
    const std::span<const Complex> first = fed_by(0);
    std::vector<Complex> sum(first.size());
    std::ranges::transform(first, fed_by(1), sum.begin(),
                           [&](Complex a, Complex b) { return occupations[0] * a + occupations[1] * b; });
    return expanded(sum, Symmetry::skew_hermitian);
  }

  std::vector<Complex> lesser(std::span<const double> occupations, std::span<const double> in_scattering,
                              std::vector<Complex>* gr) override {
    std::vector<Complex> sigma(entries_.rows.sites.size());
    std::ranges::transform(in_scattering, sigma.begin(), [](double value) { return Complex(0, value); });
    solve({{occupations.begin(), occupations.end()}},
          in_modes(entries_.comm, system_.kernels_, modes_, entries_.rows.sites, sigma));
    energy_.fillings.clear();  // since this G< is not the leads' alone
    if (gr != nullptr) *gr = retarded();
    return expanded(stack_->at(stack_->lesser[0], place_), Symmetry::skew_hermitian);
  }

 private:
  // At the far end the states are known only through G<, which leaves their phases and their mixture open. No
  // result depends on those.
  States states() override {
    States found(2, std::vector<ZMatrix>(2));
    for (std::size_t k = 0; k < 4; ++k) {
      const std::span<const Complex> fed = fed_by(k % 2);
      const ZMatrix& source = energy_.leads[k % 2].source;
      const int slice = modes_.slice_of(k / 2);
      ZMatrix& own = found[k / 2][k % 2] = ZMatrix(modes_.counts[slice], source.cols());
      if (source.cols() == 0 || energy_.leads[k / 2].channels() == 0) continue;
      if (slice == modes_.slice_of(k % 2)) {
        own = block_at(modes_, stack_->at(stack_->retarded, place_), slice) * source;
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

  void solve(ModeChain::Fillings fillings, std::span<const Complex> lesser) {
    energy_.fillings = std::move(fillings);
    system_.chain_for(modes_).solve(modes_, {&energy_, 1}, scattering_, lesser, with_bonds_, system_.single_);
    take_from(system_.single_, 0);
    has_lost_digits_ = has_lost_digits_ || stack_->has_lost_digits;
  }

  std::span<const Complex> fed_by(std::size_t lead) {
    if (energy_.fillings != each_lead_full()) solve(each_lead_full(), {});
    return stack_->at(stack_->lesser[lead], place_);
  }

  [[nodiscard]] std::vector<Complex> expanded(std::span<const Complex> blocks, Symmetry symmetry) const {
    std::vector<Complex> values;
    values.reserve(entries_.device_count + modes_.counts.front() * modes_.counts.front() +
                   modes_.counts.back() * modes_.counts.back());
    values.resize(entries_.device_count);
    in_real_space(system_.kernels_, modes_, blocks, symmetry, entries_.rows, values);
    entries_.each_lead_entry([&](std::size_t lead, int i, int j, std::size_t) {
      const int slice = modes_.slice_of(lead);
      values.push_back(blocks[modes_.first_entries[slice] + i + std::size_t{1} * j * modes_.counts[slice]]);
    });
    return values;
  }

  ModeSystem& system_;
  const ValleyModes& modes_;
  const SystemEntries& entries_;
  ModeChain::Energy energy_;  // with the fillings that the stack has
  std::vector<Complex> scattering_;
  bool with_bonds_;
  const ModeChain::Stack* stack_ = nullptr;
  std::size_t place_ = 0;
  bool has_lost_digits_ = false;
};

ModeSystem::ModeSystem(const Communicator& comm, const Model& model, const DeviceRows& rows,
                       const Options& options)
    : options_(options),
      diagonal_(diagonal_of(rows.sites)),
      with_bonds_(comm, model, rows, /*bordered=*/false),
      on_sites_(comm, model, diagonal_, /*bordered=*/false) {}

ModeChain& ModeSystem::chain_for(const ValleyModes& modes) {
  if (!chains_.contains(modes.counts) && chains_.size() >= 2 * on_sites_.model.flavours.size())
    chains_.clear();
  return chains_.try_emplace(modes.counts, modes.counts, options_).first->second;
}

// If any energy is in trouble, each is solved again by itself.
void ModeSystem::solve_ahead(const ValleyModes& modes, std::span<const ModeChain::Energy> energies,
                             bool with_bonds) try {
  ahead_.clear();
  chain_for(modes).solve(modes, energies, {}, {}, with_bonds, stack_);
  if (!stack_.has_lost_digits) ahead_.assign(energies.begin(), energies.end());
} catch (const Error& error) {
  if (error.failure() != Failure::numerical) throw;
}

std::unique_ptr<Factors> ModeSystem::factor(const ValleyModes& modes, Complex energy,
                                            std::span<const Embedding> leads,
                                            std::span<const Complex> scattering, bool with_bonds) {
  for (SystemEntries* entries : {&with_bonds_, &on_sites_}) {
    for (const std::size_t lead : {0, 1}) entries->unknowns[lead] = modes.terminals[lead].sites;
  }
  const auto ahead = std::ranges::find(ahead_, energy, &ModeChain::Energy::value);
  auto solved = std::make_unique<Solved>(
      *this, modes,
      ModeChain::Energy{energy, leads, ahead != ahead_.end() ? ahead->fillings : ModeChain::Fillings()},
      on_sites_.model.has_scattering() && on_sites_.comm.any(!scattering.empty())
          ? in_modes(on_sites_.comm, kernels_, modes, diagonal_.sites, scattering)
          : std::vector<Complex>(),
      with_bonds);
  if (ahead != ahead_.end()) solved->take_from(stack_, ahead - ahead_.begin());
  return solved;
}

}  // namespace findgf::transport
