#include "transport/leads/crystals.hpp"

#include "parallel/archive.hpp"
#include "parallel/memory.hpp"
#include "transport/leads/segment.hpp"

namespace findgf::transport {
namespace {

std::pair<double, double> key_of(Complex energy) {
  return {energy.real(), energy.imag()};
}

}  // namespace

std::optional<std::size_t> place_on(std::span<const double> energies, double energy) {
  if (energies.empty()) return std::nullopt;
  const double rounding = 1e-14 * std::max(std::abs(energies.front()), std::abs(energies.back()));
  const auto next = std::ranges::lower_bound(energies, energy - rounding);
  if (next == energies.end() || *next > energy + rounding) return std::nullopt;
  return next - energies.begin();
}

Crystals::Crystals(const Communicator& comm, double device_hopping, const Options& options, Shelf* shelf,
                   LeadRoom room)
    : comm_(comm),
      device_hopping_(device_hopping),
      room_(room),
      products_(options.use_blas ? dense::reference_kernels() : dense::fastest_kernels()),
      shelf_(shelf != nullptr ? *shelf : own_shelf_) {}

void Crystals::renew(const std::function<void()>& add_leads) {
  const std::scoped_lock lock(shelf_.mutex);
  energy_in_hand_.reset();
  for (Kind& kind : kinds_) kind.is_used = false;
  add_leads();
  kinds_.remove_if([](const Kind& kind) { return !kind.is_used; });
  shelf_.stocks.remove_if([](const std::weak_ptr<Stock>& stock) { return stock.expired(); });
}

Spreading Crystals::spreading_of(int orbitals) const {
  if (room_.is_short) return can_spread(orbitals, comm_.size()) ? Spreading::always : Spreading::never;
  // Else the ranks do better on an energy each.
  constexpr int many_ranks = 4;
  return orbitals >= large_lead && comm_.size() >= many_ranks ? Spreading::unless_slower : Spreading::never;
}

Crystals::Use Crystals::used(const std::shared_ptr<Stock>& stock, End end, std::vector<int> place,
                             double shift) {
  const auto known = std::ranges::find_if(
      kinds_, [&](const Kind& kind) { return kind.stock == stock && kind.shift == shift; });
  Kind& kind = known != kinds_.end() ? *known : kinds_.emplace_back(Kind{stock, shift});
  kind.is_used = true;
  kind.solved_ahead = kind.in_hand = kind.before = {};
  // Other threads read the ends as they solve, and by then all are known.
  if (!stock->ends[end])
    std::tie(stock->ends[end], stock->kept, stock->kept_bytes) = std::tuple(true, Solutions(), 0);
  return Use{&kind, end, std::move(place)};
}

Crystals::Use Crystals::use_of(SparseLayer layer) {
  const Spreading spreading = spreading_of(layer.size());
  std::vector<int> in_order(layer.size());
  std::iota(in_order.begin(), in_order.end(), 0);
  // Only the present leads count, so that no bit depends on what was solved before.
  for (const Kind& kind : kinds_) {
    if (!kind.is_used || kind.shift != 0 || spreading != Spreading::never ||
        !kind.stock->crystal.may_have_poles())
      continue;
    for (const End end : {ahead, behind}) {
      const double shift =
          find_shift(kind.stock->crystal.layer(), end == ahead ? layer : layer.reversed()).value_or(0);
      if (shift != 0) return used(kind.stock, end, in_order, shift);
    }
  }
  for (const std::weak_ptr<Stock>& shelved : shelf_.stocks) {
    const std::shared_ptr<Stock> stock = shelved.lock();
    if (!stock || stock->spreading != spreading) continue;
    if (auto place = find_renumbering(stock->crystal.layer(), layer))
      return used(stock, ahead, std::move(*place));
    if (auto place = find_renumbering(stock->crystal.layer(), layer.reversed()))
      return used(stock, behind, std::move(*place));
  }
  const auto stock =
      std::make_shared<Stock>(Crystal(products_, std::move(layer), device_hopping_, spreading), spreading);
  shelf_.stocks.emplace_back(stock);
  return used(stock, ahead, in_order);
}

double Crystals::shared_step() const {
  const auto moved = std::ranges::find_if(kinds_, [](const Kind& kind) { return kind.shift != 0; });
  return moved == kinds_.end() ? 0 : std::abs(moved->shift);
}

Complex Crystals::own_energy(const Kind& kind, Complex energy) const {
  if (kind.shift == 0) return energy;
  const std::optional<std::size_t> place = place_on(energies_, energy.real() - kind.shift);
  return {place ? energies_[*place] : energy.real() - kind.shift, energy.imag()};
}

std::shared_ptr<const Crystals::Solution> Crystals::find(const Kind& kind, Complex energy) {
  const std::scoped_lock lock(shelf_.mutex);
  std::vector<const Solutions*> places{&kind.solved_ahead, &kind.stock->kept};
  for (const Kind& other : kinds_) {
    if (other.stock == kind.stock) places.insert(places.end(), {&other.in_hand, &other.before});
  }
  for (const Solutions* solutions : places) {
    if (const auto found = solutions->find(key_of(energy)); found != solutions->end()) return found->second;
  }
  return nullptr;
}

void Crystals::keep_or_drop(Kind& kind, Complex energy) {
  Solutions::node_type solved = kind.solved_ahead.extract(key_of(energy));
  if (!solved || solved.mapped()->is_spread()) return;
  const double bytes = solved.mapped()->bytes();
  const std::scoped_lock lock(shelf_.mutex);
  double held = bytes;
  for (const Kind& each : kinds_) held += each.stock->kept_bytes;
  if (held <= budget_ && kind.stock->kept.insert(std::move(solved)).inserted) kind.stock->kept_bytes += bytes;
}

int Crystals::energies_at_once() const {
  constexpr int large = 32;
  const bool is_worth_it = std::ranges::any_of(
      kinds_, [](const Kind& kind) { return kind.stock->crystal.layer().size() >= large; });
  const bool has_spread =
      std::ranges::any_of(kinds_, [](const Kind& kind) { return kind.stock->crystal.is_spread(); });
  return is_worth_it && !has_spread ? std::max(1, comm_.size() / static_cast<int>(kinds_.size())) : 1;
}

Surfaces Crystals::solve_alone(const Stock& stock, Complex energy) {
  const double need = lead_bytes(stock.crystal.layer().size());
  if (stock.crystal.is_spread() && need > room_.bytes) {
    throw Error(Failure::numerical,
                "a large lead is at a band edge or a pole, where one rank must solve it alone; that needs " +
                    parallel::bytes_text(need) + ", so run fewer ranks on a node, or raise the limit");
  }
  return stock.crystal.solve_in_sectors(products_, energy, stock.ends);
}

void Crystals::solve_ahead(std::span<const Complex> energies) {
  std::vector<int> is_known;
  for (const Complex energy : energies) {
    for (const Kind& kind : kinds_) is_known.push_back(find(kind, own_energy(kind, energy)) ? 1 : 0);
  }
  comm_.reduce(std::span(is_known), MPI_MAX);
  std::vector<std::pair<Complex, Kind*>> own;
  for (auto known = is_known.begin(); const Complex energy : energies) {
    for (Kind& kind : kinds_) {
      if (*known++ != 0) continue;
      if (next_rank_ == comm_.rank()) own.emplace_back(own_energy(kind, energy), &kind);
      next_rank_ = (next_rank_ + 1) % comm_.size();
    }
  }
  for (const auto& [energy, kind] : own) {
    Solution solution;
    try {
      solution.surfaces = solve_alone(*kind->stock, energy);
    } catch (const Error& error) {
      if (error.failure() != Failure::numerical) throw;
      solution.failure = error.what();
    }
    ++solves_;
    kind->solved_ahead[key_of(energy)] = std::make_shared<const Solution>(std::move(solution));
  }
}

void Crystals::turn_to(Complex energy) {
  energy_in_hand_.reset();
  for (Kind& kind : kinds_) {
    kind.before = std::exchange(kind.in_hand, {});
    if (shared_step() == 0 || kind.stock->crystal.is_spread()) kind.before.clear();
    if (!kind.stock->crystal.is_spread()) continue;
    kind.solved_ahead.clear();
    with_spread_products([&](SpreadProducts& products) {
      if (std::optional<Surfaces> found = kind.stock->crystal.solve_spread(products, energy))
        kind.solved_ahead[key_of(energy)] = std::make_shared<const Solution>(Solution{std::move(*found)});
    });
  }
  solve_ahead({&energy, 1});
  for (Kind& kind : kinds_) {
    const Complex own = own_energy(kind, energy);
    std::shared_ptr<const Solution> found = find(kind, own);
    const bool is_here = found != nullptr;
    if (comm_.size() > 1 && !(is_here && found->is_spread())) {
      const int holder = comm_.reduced(is_here ? comm_.rank() : 0, MPI_MAX);
      std::string packed = holder == comm_.rank() ? parallel::pack(*found) : "";
      comm_.broadcast(packed, holder);
      const auto received = std::make_shared<Solution>();
      if (!is_here) parallel::unpack(packed, *received);
      if (!is_here) found = received;
    }
    kind.in_hand[key_of(own)] = std::move(found);
    keep_or_drop(kind, own);
  }
  comm_.agree();
  energy_in_hand_ = energy;
}

const Surface& Crystals::surface(const Use& use, Complex energy) {
  if (energy_in_hand_ != energy) turn_to(energy);
  const Solution& solution = *use.kind->in_hand.begin()->second;
  if (!solution.failure.empty()) throw Error(Failure::numerical, solution.failure);
  return solution.surfaces[use.end];
}

Bands Crystals::bands(const Use& use, const Communicator& all, double low, double high) {
  auto& known = use.kind->bands;
  // Groups keep different subsystems, and all must take part.
  if (all.any(!known || known->first != std::array{low, high})) {
    const double shift = use.kind->shift;
    Bands bands = use.kind->stock->crystal.bands(all, products_, low - shift, high - shift);
    for (double& edge : bands.edges) edge += shift;
    for (std::array<double, 2>& range : bands.ranges) range = {range[0] + shift, range[1] + shift};
    known.emplace(std::array{low, high}, std::move(bands));
  }
  return known->second;
}

bool Crystals::is_below_bands(const Use& use, double energy) {
  const Crystal& crystal = use.kind->stock->crystal;
  energy -= use.kind->shift;
  if (const std::optional<double> bottom = crystal.known_bottom()) return energy < *bottom;
  auto& known = use.kind->is_below;
  // Ranks that work together must not differ in what they remember.
  const Communicator alone = Communicator::alone();
  const Communicator& workers = crystal.is_spread() ? comm_ : alone;
  if (workers.any(!known || known->first != energy))
    known = {energy, is_definite_chain(workers, products_, crystal.layer(), 1, -energy)};
  return known->second;
}

}  // namespace findgf::transport
