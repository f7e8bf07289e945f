#include "transport/energy_point.hpp"

#include <fmt/format.h>

#include <numeric>

#include "transport/anderson.hpp"

namespace findgf::transport {
namespace {

constexpr std::array broadenings{0.0, 1e-9, 1e-7, 1e-5};  // of the largest hopping
constexpr std::size_t retarded_depth = 8;
constexpr std::size_t lesser_depth = 100;
// A bordered system is never symmetric.
constexpr int bordered_over_plain = 2;

}  // namespace

EnergyPoints::EnergyPoints(const parallel::Communicator& comm, const parallel::Communicator& alike,
                           const Model& model, const DeviceRows& rows, const Options& options,
                           std::function<void()> tick)
    : comm_(comm),
      model_(model),
      rows_(rows),
      options_(options),
      tick_(std::move(tick)),
      plain_(std::in_place, comm, model, rows, options, false, &alike),
      leads_(comm, model),
      plain_bytes_(plain_->solve_bytes()) {}  // NOLINT(bugprone-unchecked-optional-access)

double EnergyPoints::overhead_bytes(const Model& model, int group_size) {
  const double history = model.dephasing.strength > 0 ? 2 * sizeof(double) * lesser_depth + 100 : 0;
  return (170.0 * static_cast<double>(model.size + model.bond_count) + (100 + history) * model.size) /
         group_size;
}

bool EnergyPoints::has_room_for_poles() const {
  return !leads_.may_have_poles() || bordered_over_plain * plain_bytes_ <= options_.memory_limit;
}

/// Where the two do not fit side by side, each is made anew when its turn comes.
OpenSystem& EnergyPoints::system_for(bool at_pole) {
  std::optional<OpenSystem>& system = at_pole ? bordered_ : plain_;
  if (system) return *system;
  const auto values = static_cast<std::int64_t>(overhead_bytes(model_, comm_.size()));
  if (comm_.any((1 + bordered_over_plain) * plain_bytes_ + values > options_.memory_limit))
    (at_pole ? plain_ : bordered_).reset();
  return system.emplace(comm_, model_, rows_, options_, at_pole);
}

Record EnergyPoints::compute(int index) {
  std::string cause;
  for (const double broadening : broadenings) {
    try {
      std::optional<Record> record;
      comm_.together([&] { record = attempt(index, broadening * model_.energy_scale); });
      if (record) return std::move(*record);
      cause = unconverged_;
      break;
    } catch (const Error& error) {
      if (error.failure() != Failure::numerical) throw;
      cause = error.what();
    }
  }
  throw Error(Failure::numerical, fmt::format("at E = {} eV, {}", model_.energies[index], cause));
}

std::optional<Record> EnergyPoints::attempt(int index, double broadening) {
  // The leads stay exact, so they step aside along the real axis.
  const double energy = model_.energies[index];
  const std::vector<Embedding> leads = leads_.at(energy + broadening);
  const bool at_pole =
      std::any_of(leads.begin(), leads.end(), [](const Embedding& lead) { return lead.is_bordered; });
  OpenSystem& system = system_for(at_pole);
  system.set_energy(energy, broadening, leads);
  tick_();

  Record record{index};
  record.broadening = broadening;
  for (const Embedding& lead : leads) record.open_channels += lead.channels();
  if (model_.dephasing.strength == 0) {
    find_ballistic(system, record);
  } else if (!find_dephased(system, energy, record)) {
    return std::nullopt;
  }
  if (model_.needs_retarded()) {
    record.ldos = system.ldos();
    record.dos = comm_.reduced(std::accumulate(record.ldos.begin(), record.ldos.end(), 0.0), MPI_SUM);
    if (!model_.wanted.ldos) record.ldos = {};
  }
  if (model_.needs_density()) record.spectral_density = system.spectral_density();
  if (model_.wanted.bond_current) record.bond_currents = system.bond_currents();
  record.lost_digits = system.warnings().empty() ? 0 : 1;
  return record;
}

void EnergyPoints::find_ballistic(OpenSystem& system, Record& record) {
  system.factor({});
  tick_();
  // Gr first: its residual is the sharper test of the factors.
  if (model_.needs_retarded()) system.find_retarded();
  tick_();
  if (model_.needs_lesser()) system.find_ballistic_lesser();
  tick_();
  if (!model_.wanted.transmission && !model_.wanted.current) return;
  system.scatter();
  record.transmission = system.transmission();
  const std::size_t count = model_.contacts.size();
  const auto filling = [&](std::size_t lead) {
    return model_.contacts[lead].occupation(model_.energies[record.index]);
  };
  record.currents.resize(count);
  for (std::size_t k = 0; k < count * count; ++k) {
    record.currents[k / count] += record.transmission[k] * (filling(k / count) - filling(k % count));
  }
}

/// Leaves the system as map(x) has left it. It goes on beyond the tolerance while that is cheap, because the
/// current's conservation adds up the errors of all sites.
template <class T, class Map, class Guard>
bool EnergyPoints::converge(const char* name, std::vector<T>& x, std::size_t depth, Map map, Guard guard,
                            Record& record) {
  const Dephasing& settings = model_.dephasing;
  constexpr double beyond = 1e-3;
  constexpr int patience = 4;
  Anderson<T> mixer(comm_, depth);
  double change = 0;
  double best = std::numeric_limits<double>::infinity();
  for (int iteration = 1, stalled = 0; iteration <= settings.max_iterations; ++iteration) {
    const std::vector<T> image = map(x);
    ++record.iterations;
    tick_();
    double size = 0;
    change = 0;
    for (std::size_t i = 0; i < x.size(); ++i) {
      size = std::max({size, std::abs(image[i]), std::abs(x[i])});
      change = std::max(change, std::abs(image[i] - x[i]));
    }
    size = comm_.reduced(size, MPI_MAX);
    change = comm_.reduced(change > 0 ? change / size : 0, MPI_MAX);
    stalled = change < best ? 0 : stalled + 1;
    best = std::min(best, change);
    const bool exhausted = stalled >= patience || iteration == settings.max_iterations;
    if (change <= settings.tolerance * (exhausted ? 1 : beyond)) return true;
    comm_.together([&] {
      x = mixer.next(x, image);
      guard(x, image);
    });
  }
  unconverged_ = fmt::format(
      "the dephasing has not converged: {} still changes by {:.1e} after {} iterations; "
      "raise dephasing.max_iterations and resume, or raise dephasing.tolerance",
      name, change, settings.max_iterations);
  return false;
}

bool EnergyPoints::find_dephased(OpenSystem& system, double energy, Record& record) {
  const double strength = model_.dephasing.strength;
  // From the largest width that a level can have, so that the iteration meets the causal solution first.
  std::vector<Complex> retarded(rows_.sites.size(), Complex(0, -std::sqrt(strength)));
  const auto next_retarded = [&](const std::vector<Complex>& sigma) {
    system.factor(sigma);
    system.find_retarded();
    std::vector<Complex> image = system.retarded_diagonal();
    for (Complex& value : image) value *= strength;
    return image;
  };
  const auto keep_causal = [](std::vector<Complex>& sigma, const std::vector<Complex>& image) {
    for (std::size_t i = 0; i < sigma.size(); ++i)
      sigma[i].imag(std::min(sigma[i].imag(), -0.1 * std::abs(image[i].imag())));
  };
  if (!converge("Sigma_r", retarded, retarded_depth, next_retarded, keep_causal, record)) return false;
  if (model_.wanted.transmission || model_.wanted.current) {
    system.scatter();
    record.transmission = system.transmission();
  }
  if (!model_.needs_lesser() && !model_.wanted.current) return true;

  double mean_filling = 0;
  for (const Contact& contact : model_.contacts)
    mean_filling += contact.occupation(energy) / static_cast<double>(model_.contacts.size());
  std::vector<double> in_scattering;
  for (const Complex sigma : retarded) in_scattering.push_back(-2 * sigma.imag() * mean_filling);
  const auto next_lesser = [&](const std::vector<double>& sigma) {
    system.find_lesser(sigma);
    std::vector<double> image;
    for (const Complex value : system.lesser_diagonal()) image.push_back(strength * value.imag());
    return image;
  };
  if (record.open_channels == 0) {
    system.find_lesser(in_scattering);  // any filling would be self-consistent
  } else if (!converge(
                 "Sigma<", in_scattering, lesser_depth, next_lesser, [](auto&, auto&) {}, record)) {
    return false;
  }
  if (model_.wanted.current) record.currents = system.lead_currents();
  return true;
}

}  // namespace findgf::transport
