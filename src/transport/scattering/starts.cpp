#include "transport/scattering/starts.hpp"

#include "transport/model/sum_across.hpp"

namespace findgf::transport {
namespace {

/// All but the diagonals' values.
std::vector<double> outline_of(const LadderState& state) {
  const auto& [energies, flavours, sites, values] = state.diagonals;
  const auto [density, current, heat, electrons] = state.amounts;
  std::vector<double> numbers{1.0 * state.family,
                              static_cast<double>(flavours.first),
                              static_cast<double>(flavours.end),
                              density,
                              current,
                              heat,
                              electrons,
                              state.slowness,
                              static_cast<double>(energies.size())};
  numbers.insert(numbers.end(), energies.begin(), energies.end());
  for (const Layout& layout : state.layouts) {
    numbers.push_back(static_cast<double>(layout.pieces().size()));
    for (const auto& [low, high, nodes] : layout.pieces()) numbers.insert(numbers.end(), {low, high, nodes});
  }
  return numbers;
}

LadderState with_outline(std::span<const double> numbers, std::size_t sites) {
  auto next = numbers.begin() + 9;
  const auto rungs = static_cast<std::ptrdiff_t>(numbers[8]);
  LadderState state{
      static_cast<int>(numbers[0]),
      {{next, next + rungs}, {static_cast<int>(numbers[1]), static_cast<int>(numbers[2])}, sites},
      {},
      {numbers[3], numbers[4], numbers[5], numbers[6]},
      numbers[7]};
  for (next += rungs; next != numbers.end();) {
    std::vector<Layout::Piece> pieces(static_cast<std::size_t>(*next++));
    for (Layout::Piece& piece : pieces) piece = {*next++, *next++, *next++};
    state.layouts.emplace_back(std::move(pieces));
  }
  return state;
}

/// Each rung from the one that is nearest within half a step.
void take_nearest(const Reservoirs& bias, const LadderState& from, double step, LadderState& to) {
  const std::vector<double>& known = from.diagonals.energies;
  Diagonals& own = to.diagonals;
  to.amounts = from.amounts;
  to.slowness = from.slowness;
  to.layouts.resize(from.layouts.empty() ? 0 : own.rows() / 2);
  for (std::int64_t rung = 0; rung < std::ssize(own.energies); ++rung) {
    const double energy = own.energies[rung];
    auto near = std::lower_bound(known.begin(), known.end() - 1, energy);
    if (near != known.begin() && energy - near[-1] < *near - energy) --near;
    if (step > 0 && std::abs(*near - energy) > 0.51 * step) continue;
    // So that what is in equilibrium stays so.
    const double kt = bias.warmest_kt();
    const double odds = kt > 0 ? std::exp(std::clamp((*near - energy) / kt, -50.0, 50.0)) : 1;
    for (std::int64_t flavour = own.flavours.first; flavour < own.flavours.end; ++flavour) {
      const std::size_t place = own.place(rung, flavour);
      const std::size_t theirs = from.diagonals.place(near - known.begin(), flavour);
      std::copy_n(from.diagonals.values.data() + 2 * theirs * own.sites, 2 * own.sites,
                  own.spectral(place).data());
      for (double& filled : own.occupation(place)) filled = odds * filled / (1 - filled + odds * filled);
      if (!to.layouts.empty()) to.layouts[place] = from.layouts[theirs];
    }
  }
}

}  // namespace

LadderState Starts::cold(const Problem& problem, int family, std::vector<double> energies) const {
  const Stretch members = problem.family_of(family);
  const Stretch flavours{problem.subsystems()[members.first].flavour,
                         problem.subsystems()[members.end - 1].flavour + 1};
  LadderState state{family, {std::move(energies), flavours, sites_.size()}};
  Diagonals& diagonals = state.diagonals;
  for (std::size_t place = 0; place < diagonals.rows() / 2; ++place) {
    const std::vector<double> leads =
        problem.state.reservoirs.occupations(diagonals.energies[place / flavours.size()]);
    std::ranges::fill(diagonals.occupation(place),
                      std::accumulate(leads.begin(), leads.end(), 0.0) / static_cast<double>(leads.size()));
  }
  return state;
}

LadderState Starts::nearest(const Problem& problem, int family, std::vector<double> energies,
                            double step) const {
  LadderState state = cold(problem, family, std::move(energies));
  const LadderState* best = nullptr;
  double least = std::numeric_limits<double>::infinity();
  for (const auto& [other, age] : known_) {
    if (other.family != family) continue;
    const double apart = other.diagonals.energies.front() - state.diagonals.energies.front();
    const double distance =
        (std::abs(step > 0 ? std::remainder(apart, step) : apart) + 1e-12) * (1 + 3 * age);
    if (distance <= least * (1 + 1e-6)) std::tie(least, best) = std::pair(distance, &other);
  }
  if (best != nullptr) take_nearest(problem.state.reservoirs, *best, step, state);
  return state;
}

double Starts::bytes_of(const LadderState& state) const {
  return static_cast<double>(state.diagonals.rows()) *
         (200 + 1.0 * sizeof(double) * model_.size / smallest_group_);
}

void Starts::add(LadderState state) {
  fresh_bytes_ += bytes_of(state);
  if (fresh_bytes_ <= bytes_ / 3) fresh_.push_back(std::move(state));
}

/// Collective. The ranks of the group that has it give `own`.
LadderState Starts::from(int root, const LadderState* own) const {
  std::vector<double> outline = own != nullptr ? outline_of(*own) : std::vector<double>();
  all_.broadcast(outline, root);
  LadderState state = with_outline(outline, sites_.size());
  const std::size_t rows = state.diagonals.rows();
  const std::vector<double> by_site = sum_across<double>(
      all_, own != nullptr ? sites_ : Stretch(),
      own != nullptr ? transposed(own->diagonals.values, rows, sites_.size()) : std::vector<double>(), sites_,
      rows);
  state.diagonals.values = transposed(by_site, sites_.size(), rows);
  return state;
}

void Starts::begin_round() {
  struct Offer {
    double energy;
    int family;
    int root;
    int number;
    double bytes;
  };
  const int own_root = all_.rank() - group_.rank();
  std::vector<Offer> offers;
  for (int k = 0; k < std::ssize(fresh_) && group_.is_root(); ++k)
    offers.push_back(
        {fresh_[k].diagonals.energies.front(), fresh_[k].family, own_root, k, bytes_of(fresh_[k])});
  offers = all_.all_gather_lists<Offer>(offers);
  std::ranges::sort(offers, {}, [](const Offer& offer) { return std::pair(offer.family, offer.energy); });
  double wanted = 0;
  for (const Offer& offer : offers) wanted += offer.bytes;
  const double room = 2 * bytes_ / 3;
  double held = 0;
  for (const Known& known : known_) held += bytes_of(known.state);
  const auto stride = static_cast<std::size_t>(std::ceil(wanted / room));
  for (std::size_t k = 0; k < offers.size(); k += stride) {
    for (held += offers[k].bytes; held > room && !known_.empty(); known_.pop_front())
      held -= bytes_of(known_.front().state);
    LadderState* own = offers[k].root == own_root ? &fresh_[offers[k].number] : nullptr;
    known_.push_back({all_.size() == group_.size() ? std::move(*own) : from(offers[k].root, own)});
  }
  fresh_.clear();
  fresh_bytes_ = 0;
}

void Starts::grow_old() {
  begin_round();
  std::erase_if(known_, [](const Known& known) { return known.age > 0; });
  for (Known& known : known_) ++known.age;
}

}  // namespace findgf::transport
