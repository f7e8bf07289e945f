#include "transport/loops/mode_choice.hpp"

#include <fmt/format.h>

#include "transport/model/warning.hpp"
#include "transport/observables/datasets.hpp"

namespace findgf::transport {
namespace {

// Of a difference from a larger basis, whose own error is taken to be up to half.
constexpr double caution = 2;
constexpr double caution_with_phonons = 3;  // their error falls only as 1/n

// At an abrupt wall the error falls only as the cube root of the leak, so this much halves it.
constexpr double leak_of_a_check = 1.0 / 8;

/// The whole error over the difference between two counts. Every mode that is left out takes its share from
/// the real part of dephasing's Σ, and the shares fall as 1/√n or faster.
double error_over_difference(const Model& model, int count, int more, int widest, double leak_left) {
  if (more >= widest) return 1;
  const double factor =
      std::max(model.phonons.empty() ? caution : caution_with_phonons, 1 / (1 - std::cbrt(leak_left)));
  if (!model.is_dephased()) return factor;
  const double own = std::sqrt(count);
  return std::max(factor, 1.25 * (std::sqrt(widest) - own) / (std::sqrt(more) - own));
}

/// A ballistic electron mostly stays in the subband that it has come in. One that scatters may reach any
/// below it.
double feeding_mu(const Problem& problem, std::size_t lead) {
  const Reservoirs& bias = problem.state.reservoirs;
  return problem.model.has_scattering() ? bias.highest_mu() : bias.leads[lead].mu;
}

/// Beside the lead's fullest subband.
Relevance relevance_in(const Problem& problem, const ValleyModes& modes) {
  return [&](std::size_t lead, double energy) {
    const std::vector<double>& spectrum = problem.request.energies;
    const double full =
        std::max(feeding_mu(problem, lead), modes.subbands[modes.first_modes[modes.slice_of(lead)]]);
    if (energy <= full || (!spectrum.empty() && energy < spectrum.back())) return 1.0;
    return problem.warmest_kt() > 0 ? std::exp((full - energy) / problem.warmest_kt()) : 0;
  };
}

std::shared_ptr<const Hamiltonian> in_basis(const Hamiltonian& hamiltonian,
                                            std::shared_ptr<const Basis> basis) {
  return std::make_shared<const Hamiltonian>(
      Hamiltonian{hamiltonian.rows, hamiltonian.leads, std::move(basis)});
}

/// With only the results that are compared.
Request for_comparison(Request request) {
  const Observables& wanted = request.wanted;
  request.asked = request.wanted = {.transmission = wanted.transmission,
                                    .dos = wanted.dos,
                                    .density = wanted.density,
                                    .current = wanted.current,
                                    .bond_current = false,
                                    .heat_current = wanted.heat_current};
  request.wants_lattice = false;
  return request;
}

double difference(const Communicator& all, const Problem& problem, const Results& own, const Results& other) {
  const Reservoirs& bias = problem.state.reservoirs;
  double worst = 0;
  for (const auto member : {&Results::density, &Results::current, &Results::heat_current,
                            &Results::transmission, &Results::dos}) {
    const bool is_rounding = (member == &Results::current || member == &Results::heat_current) &&
                             problem.request.feeders.empty() && !bias.is_biased();
    std::vector<double> change = own.*member;
    if (all.any(change.size() != (other.*member).size()) || is_rounding) continue;
    add_to(change, -1, other.*member);
    const double size =
        all.reduced(std::max(largest_entry(own.*member), largest_entry(other.*member)), MPI_MAX);
    // Below all bands these two are rounding.
    const bool is_nothing = size == 0 || (member == &Results::dos && size < 1e-9);
    if (!is_nothing) worst = std::max(worst, all.reduced(largest_entry(change), MPI_MAX) / size);
  }
  return worst;
}

}  // namespace

ModeChoice::ModeChoice(const Communicator& all, const Problem& fullest, double memory)
    : all_(all),
      memory_(memory),
      tolerance_(fullest.request.integration.value_or(Integration{1e-3}).tolerance) {}

void ModeChoice::choose(const Problem& problem) {
  const Model& model = problem.model;
  has_chosen_ = true;
  counts_.assign(model.flavours.size(), model.modes);
  if (model.modes != Grid::automatic) return;
  const double tail = problem.warmest_kt() * -std::log(tolerance_);
  const std::vector<double>& spectrum = problem.request.energies;
  std::array<double, 2> highest{};
  for (const std::size_t lead : {0, 1}) {
    highest[lead] = feeding_mu(problem, lead) + tail;
    if (!spectrum.empty()) highest[lead] = std::max(highest[lead], spectrum.back());
  }
  counts_ = subbands_below(all_, model, *problem.state.hamiltonian, highest);
  for (int& count : counts_) ++count;
  take(
      model, counts_,
      static_cast<int>(std::max(model.terminals[0].open_sites.size(), model.terminals[1].open_sites.size())));
}

void ModeChoice::take(const Model& model, std::vector<int> counts, int widest) {
  // A wide ballistic device is mostly real and sparse, which its modes are not.
  const double even =
      model.has_scattering() ? widest / 2.0 : std::min(widest / 2.0, std::max(16.0, widest / 4.0));
  double work = 0;
  for (const int count : counts) work += std::pow(count / even, 3) / static_cast<double>(counts.size());
  counts_ = work <= 1 ? std::move(counts) : std::vector<int>();
}

void ModeChoice::follow(const ModeChoice& other) {
  std::tie(has_chosen_, counts_, levels_) = std::tie(other.has_chosen_, other.counts_, other.levels_);
}

Problem ModeChoice::reduced(Problem problem) {
  if (problem.model.modes == 0) return problem;
  if (!has_chosen_) choose(problem);
  const Request& request = problem.request;
  const double allowed = request.is_rough && request.integration ? request.integration->tolerance : 0;
  const auto rough = std::ranges::find_if(levels_, [&](const Level& level) { return level.error < allowed; });
  const std::vector<int>& counts = rough != levels_.end() ? rough->counts : counts_;
  if (counts.empty()) return problem;
  std::shared_ptr<const Hamiltonian>& hamiltonian = problem.state.hamiltonian;
  if (all_.any(last_.lock() != hamiltonian) || last_counts_ != counts) {
    reduced_ = in_basis(*hamiltonian, make_basis(all_, problem.model, *hamiltonian, counts, memory_));
    std::tie(last_, last_counts_) = std::tie(hamiltonian, counts);
    if (!reduced_->basis) counts_.clear();
  }
  hamiltonian = reduced_;
  return problem;
}

/// Half as many again, and further while the new ones do not take up what the old ones lose.
ModeChoice::Larger ModeChoice::larger_basis(const Problem& problem) const {
  const Model& model = problem.model;
  const auto after = [&](int count) {
    return std::min(model.slice_size, count + std::max(model.free_dimensions > 0 ? 2 : 4, count / 2));
  };
  std::vector<int> counts(model.flavours.size(), subbands_shown);
  std::ranges::transform(counts_, counts.begin(), after);
  Larger larger;
  while (true) {
    larger = {counts,
              make_basis(all_, model, *problem.state.hamiltonian, counts, memory_, larger.basis.get())};
    for (std::size_t k = 0; k < counts_.size() && larger.basis; ++k) {
      const ValleyModes& modes = larger.basis->valleys[k];
      const auto [left, unseen] = leak_of(modes, counts_[k], relevance_in(problem, modes), tolerance_);
      larger.leak = {std::max(larger.leak.share_left, left), std::max(larger.leak.unseen, unseen)};
      if (left > leak_of_a_check && counts[k] < std::max(3 * counts_[k], counts_[k] + 12))
        counts[k] = after(counts[k]);
    }
    all_.broadcast(counts, 0);  // ranks may round differently
    if (counts != larger.counts) continue;
    larger.leak = {all_.reduced(larger.leak.share_left, MPI_MAX), all_.reduced(larger.leak.unseen, MPI_MAX)};
    return larger;
  }
}

std::vector<double> ModeChoice::differences(const Problem& problem, std::span<const Results> results,
                                            std::shared_ptr<const Basis> other, const Solve& solve) const {
  const State state{in_basis(*problem.state.hamiltonian, std::move(other)), problem.state.reservoirs};
  std::vector<double> found;
  for (const Results& own : solve({problem.model, state, for_comparison(problem.request)}))
    found.push_back(difference(all_, problem, results[found.size()], own));
  return found;
}

std::optional<std::vector<double>> ModeChoice::errors_from_below(const Problem& problem,
                                                                 std::span<const Results> results,
                                                                 const Solve& solve) const {
  if (levels_.size() < 2 || levels_.back().counts != counts_ || problem.model.has_scattering())
    return std::nullopt;
  const Level& below = levels_.rbegin()[1];
  std::vector<double> errors =
      differences(problem, results,
                  make_basis(all_, problem.model, *problem.state.hamiltonian, below.counts, memory_), solve);
  for (double& error : errors) error *= 1.5 * caution * levels_.back().error / below.error;
  if (!(std::ranges::max(errors) <= tolerance_)) return std::nullopt;
  return errors;
}

void ModeChoice::describe(const Problem& problem, const Basis* basis, Results& results) const {
  const Model& model = problem.model;
  results.modes.assign(counts_.begin(), counts_.end());
  results.modes.resize(model.flavours.size());
  results.subbands.assign(model.flavours.size() * (model.size / model.slice_size) * subbands_shown,
                          std::numeric_limits<double>::infinity());
  if (counts_.empty())
    results.notes.emplace_back(
        basis != nullptr ? "modes would not pay for this device, so it is solved in real space"
                         : "a slice that is all wall has no modes, so the device is solved in real space");
  if (basis == nullptr) return;
  for (double* row = results.subbands.data(); const ValleyModes& modes : basis->valleys) {
    for (int x = 0; x < modes.slices(); ++x, row += subbands_shown)
      std::copy_n(&modes.subbands[modes.first_modes[x]], std::min<int>(subbands_shown, modes.counts[x]), row);
  }
}

bool ModeChoice::confirm(const Problem& problem, std::span<Results> results, const Solve& solve) {
  const Model& model = problem.model;
  if (model.modes == 0) return true;
  auto [more, basis, leak] = larger_basis(problem);
  for (Results& own : results) {
    describe(problem, basis.get(), own);
    own.mode_error = 0;
  }
  if (!basis || counts_.empty() || std::ranges::min(counts_) >= basis->widest) return true;

  std::optional<std::vector<double>> errors =
      leak.unseen < tolerance_ / 10 ? errors_from_below(problem, results, solve) : std::nullopt;
  if (!errors) {
    errors = differences(problem, results, basis, solve);
    const double factor = error_over_difference(model, std::ranges::min(counts_), std::ranges::min(more),
                                                basis->widest, leak.share_left);
    for (double& error : *errors) error = factor * error + leak.unseen;
    if (levels_.empty() || levels_.back().counts != counts_)
      levels_.push_back({counts_, std::ranges::max(*errors)});
  }
  const double worst = std::ranges::max(*errors);
  for (std::size_t k = 0; k < results.size(); ++k) {
    const double error = results[k].mode_error.emplace((*errors)[k]);
    if (error <= tolerance_) continue;
    warn(
        results[k], Concern::modes,
        fmt::format(
            "with {} modes the results may be off by {:.1e} of their largest entries, where the tolerance is "
            "{:.1e}; raise grid.modes, or set it to \"auto\"",
            std::ranges::max(counts_), error, tolerance_));
  }
  if (worst <= tolerance_ || model.modes != Grid::automatic) return true;
  // A miss by little needs only half of the step.
  for (std::size_t k = 0; k < more.size() && worst < 5 * tolerance_; ++k)
    more[k] = std::midpoint(more[k], counts_[k]);
  take(model, more, basis->widest);
  return false;
}

}  // namespace findgf::transport
