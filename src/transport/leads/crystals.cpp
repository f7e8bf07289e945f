#include "transport/leads/crystals.hpp"

#include "parallel/archive.hpp"
#include "transport/leads/segment.hpp"

namespace findgf::transport {
namespace {

std::pair<double, double> key_of(Complex energy) {
  return {energy.real(), energy.imag()};
}

}  // namespace

Crystals::Crystals(const Communicator& comm, double device_hopping, const Options& options)
    : comm_(comm),
      device_hopping_(device_hopping),
      products_(options.use_blas ? dense::reference_kernels() : dense::fastest_kernels()) {}

void Crystals::renew(const std::function<void()>& add_leads) {
  energy_in_hand_.reset();
  for (Kind& kind : kinds_) kind.is_used = false;
  add_leads();
  kinds_.remove_if([](const Kind& kind) { return !kind.is_used; });
  held_bytes_ = 0;
  for (const Kind& kind : kinds_) {
    for (const auto& [energy, solution] : kind.solutions) held_bytes_ += solution->bytes();
  }
}

Crystals::Use Crystals::use_of(PrincipalLayer layer) {
  const auto used = [](Kind& kind, End end, std::vector<int> place) {
    kind.is_used = true;
    if (!std::exchange(kind.ends[end], true)) kind.solutions.clear();
    return Use{&kind, end, std::move(place)};
  };
  for (Kind& kind : kinds_) {
    if (auto place = find_renumbering(kind.crystal.layer(), layer))
      return used(kind, ahead, std::move(*place));
    if (auto place = find_renumbering(kind.crystal.layer(), layer.reversed()))
      return used(kind, behind, std::move(*place));
  }
  std::vector<int> place(layer.size());
  std::iota(place.begin(), place.end(), 0);
  const auto kept = std::make_shared<const PrincipalLayer>(std::move(layer));
  return used(kinds_.emplace_back(Kind{{products_, kept, device_hopping_}}), ahead, std::move(place));
}

int Crystals::energies_at_once() const {
  constexpr int large = 32;
  const bool is_worth_it =
      std::ranges::any_of(kinds_, [](const Kind& kind) { return kind.crystal.layer().size() >= large; });
  return is_worth_it ? std::max(1, comm_.size() / static_cast<int>(kinds_.size())) : 1;
}

void Crystals::solve_ahead(std::span<const Complex> energies) {
  std::vector<int> is_known;
  for (const Complex energy : energies) {
    for (const Kind& kind : kinds_) is_known.push_back(kind.solutions.contains(key_of(energy)) ? 1 : 0);
  }
  comm_.reduce(std::span(is_known), MPI_MAX);
  std::vector<std::pair<Complex, Kind*>> own;
  for (auto known = is_known.begin(); const Complex energy : energies) {
    for (Kind& kind : kinds_) {
      if (*known++ != 0) continue;
      if (next_rank_ == comm_.rank()) own.emplace_back(energy, &kind);
      next_rank_ = (next_rank_ + 1) % comm_.size();
    }
  }
  for (const auto& [energy, kind] : own) {
    Solution solution;
    try {
      solution.surfaces = kind->crystal.solve(products_, energy, kind->ends);
    } catch (const Error& error) {
      if (error.failure() != Failure::numerical) throw;
      solution.failure = error.what();
    }
    ++solves_;
    held_bytes_ += solution.bytes();
    kind->solutions[key_of(energy)] = std::make_shared<const Solution>(std::move(solution));
  }
}

void Crystals::turn_to(Complex energy) {
  energy_in_hand_.reset();
  solve_ahead({&energy, 1});
  for (Kind& kind : kinds_) {
    const auto held = kind.solutions.find(key_of(energy));
    const bool is_here = held != kind.solutions.end();
    kind.in_hand = is_here ? held->second : nullptr;
    if (comm_.size() > 1) {
      const int holder = comm_.reduced(is_here ? comm_.rank() : 0, MPI_MAX);
      std::string packed = holder == comm_.rank() ? parallel::pack(*kind.in_hand) : "";
      comm_.broadcast(packed, holder);
      const auto received = std::make_shared<Solution>();
      if (!is_here) parallel::unpack(packed, *received);
      if (!is_here) kind.in_hand = received;
    }
    if (!is_here || held_bytes_ <= budget_) continue;
    held_bytes_ -= kind.in_hand->bytes();
    kind.solutions.erase(held);
  }
  comm_.agree();
  energy_in_hand_ = energy;
}

const Surface& Crystals::surface(const Use& use, Complex energy) {
  if (energy_in_hand_ != energy) turn_to(energy);
  const Solution& solution = *use.kind->in_hand;
  if (!solution.failure.empty()) throw Error(Failure::numerical, solution.failure);
  return solution.surfaces[use.end];
}

Bands Crystals::bands(const Use& use, const Communicator& all, double low, double high) {
  auto& known = use.kind->bands;
  // Groups keep different subsystems, and all must take part.
  if (all.any(!known || known->first != std::array{low, high}))
    known = {{low, high}, use.kind->crystal.bands(all, products_, low, high)};
  return known->second;
}

bool Crystals::is_below_bands(const Use& use, double energy) {
  const Crystal& crystal = use.kind->crystal;
  if (const std::optional<double> bottom = crystal.known_bottom()) return energy < *bottom;
  auto& known = use.kind->is_below;
  const PrincipalLayer& layer = crystal.layer();
  if (!known || known->first != energy)
    known = {energy,
             is_definite_chain(products_, layer.h00 - energy * layer.s00, layer.h01 - energy * layer.s01)};
  return known->second;
}

}  // namespace findgf::transport
