#include "transport/evaluator/spectrum_floor.hpp"

#include <cmath>
#include <queue>
#include <set>

namespace findgf::transport {
namespace {

// A search is a value that asks whether `subsystem` has no state below energy(), until it is_over().

/// Goes through the subsystems until one has a state below the energy.
struct FloorCheck {
  int count;
  double floor;
  int subsystem = 0;
  bool holds = true;

  [[nodiscard]] bool is_over() const { return !holds || subsystem == count; }
  [[nodiscard]] double energy() const { return floor; }
  [[nodiscard]] static bool expects_yes() { return true; }
  void take(bool is_below) {
    holds = is_below;
    ++subsystem;
  }
};

/// Lowers a bound for each subsystem that has states below it.
struct FloorSearch {
  std::span<const double> lowest_onsite;  // of each subsystem; a state lies no higher
  double mu;
  std::array<double, 2> resolutions;  // with no state below mu, and with one
  double first_step;
  double found;

  int subsystem = 0;
  enum Phase { checking, trying_mu, descending, bisecting } phase = checking;
  double above = 0;
  double below = 0;
  double step = 0;  // down from mu, if that is above a state

  [[nodiscard]] bool has_failed() const { return !(step < 1e200); }
  [[nodiscard]] bool is_over() const { return subsystem == std::ssize(lowest_onsite) || has_failed(); }
  [[nodiscard]] bool expects_yes() const { return phase == checking || phase == descending; }
  [[nodiscard]] double energy() const {
    return phase == checking ? found : phase == bisecting ? (above + below) / 2 : below;
  }

  void begin_subsystem() {
    above = std::min(found, lowest_onsite[subsystem]);
    below = std::min(above, mu);
    step = 0;
    phase = trying_mu;
  }

  void take(bool is_below) {
    if (phase == checking) {
      if (!is_below) return begin_subsystem();
      ++subsystem;
      return;
    }
    if (phase == bisecting) {
      (is_below ? below : above) = energy();
    } else if (!is_below) {
      if (phase == trying_mu) above = below;
      step = phase == trying_mu ? first_step : 4 * step;
      below = above - step;
      phase = descending;
      return;
    }
    phase = bisecting;
    if (above - below > resolutions[step > 0 ? 1 : 0]) return;
    found = below;
    phase = checking;
    ++subsystem;
  }
};

/// A question that may come up, and for each answer the place of the next one, or 0.
template <class Search>
struct Fork {
  Search search;
  std::array<std::size_t, 2> next{};
};

template <class Search, class Chance>
std::vector<Fork<Search>> likeliest_forks(const Search& start, std::size_t count, Chance chance_of_yes) {
  std::vector<Fork<Search>> forks{{start}};
  std::priority_queue<std::tuple<double, std::size_t, bool>> answers;  // their chance, and to which fork
  const auto expect_answers = [&](double chance) {
    const double yes = chance_of_yes(forks.back().search);
    answers.emplace(chance * yes, forks.size() - 1, true);
    answers.emplace(chance * (1 - yes), forks.size() - 1, false);
  };
  for (expect_answers(1); forks.size() < count && !answers.empty();) {
    const auto [chance, fork, answer] = answers.top();
    answers.pop();
    Search search = forks[fork].search;
    search.take(answer);
    if (search.is_over()) continue;
    forks[fork].next[answer ? 1 : 0] = forks.size();
    forks.push_back({search});
    expect_answers(chance);
  }
  return forks;
}

std::vector<double> lowest_onsite_energies(const Communicator& all, const Problem& problem) {
  const DeviceRows& rows = problem.state.hamiltonian->rows;
  std::vector<Term> diagonal;
  std::ranges::copy_if(rows.terms, std::back_inserter(diagonal),
                       [](const Term& term) { return term.row == term.col; });
  std::vector<double> lowest;
  for (const Subsystem& subsystem : problem.subsystems()) {
    const std::vector<Element> summed = elements_in(subsystem, diagonal, Triangle::upper);
    double& own = lowest.emplace_back(std::numeric_limits<double>::infinity());
    for (const Element& element : rows.terms.empty() ? rows.elements : summed) {
      if (element.row == element.col) own = std::min(own, element.h.real() / element.s.real());
    }
  }
  all.reduce(std::span(lowest), MPI_MIN);
  return lowest;
}

}  // namespace

template <class Search>
Search SpectrumFloor::finished(const Problem& problem, Search search) {
  const Groups::Placement place = groups_.place_another(problem);
  Definiteness& definiteness =
      definiteness_ ? *definiteness_ : definiteness_.emplace(place.group, groups_.commons(), options_);
  // In a loop the floor moves little.
  const auto chance_of_yes = [&](const Search& asked) {
    if (last_found_) return asked.energy() <= *last_found_ ? 0.9 : 0.25;
    return asked.expects_yes() ? 0.9 : 0.5;
  };
  while (!search.is_over()) {
    const auto forks = likeliest_forks(search, place.count, chance_of_yes);
    std::vector<int> answers(forks.size());
    all_.agree();
    place.group.together([&] {
      if (place.number >= std::ssize(forks)) return;
      const Search& own = forks[place.number].search;
      answers[place.number] = definiteness.below(problem, place.rows, own.subsystem, own.energy());
    });
    all_.reduce(std::span(answers), MPI_MAX);
    std::size_t fork = 0;
    do {
      if (answers[fork] != Definiteness::lead_has_states) ++factorisations_;
      const bool is_below = answers[fork] == Definiteness::no_states;
      search.take(is_below);
      fork = forks[fork].next[is_below ? 1 : 0];
    } while (fork != 0);
  }
  return search;
}

bool SpectrumFloor::is_below_spectrum(const Problem& problem, double energy) {
  return finished(problem, FloorCheck{static_cast<int>(problem.subsystems().size()), energy}).holds;
}

double SpectrumFloor::search(const Problem& problem, double mu, double highest, double resolution,
                             double resolution_below_mu) {
  const std::vector<double> lowest = lowest_onsite_energies(all_, problem);
  FloorSearch start{lowest, mu, {resolution, resolution_below_mu}, problem.model.energy_scale, highest};
  start.begin_subsystem();
  const FloorSearch end = finished(problem, start);
  if (end.has_failed())
    throw Error(Failure::numerical, "the spectrum has no lower end; is the overlap nearly singular?");
  last_found_ = end.found;
  return end.found;
}

SpectrumFloor::Bound SpectrumFloor::find(const Problem& problem, std::span<const Reservoirs> biases) {
  const Model& model = problem.model;
  factorisations_ = 0;
  // A lead whose mu is below all states must find the floor above it, or its density would be rounding.
  std::set<double> distinct;
  for (const Reservoirs& bias : biases) {
    for (const Reservoir& lead : bias.leads) distinct.insert(lead.mu);
  }
  const std::vector<double> sorted(distinct.begin(), distinct.end());
  const double mu = *std::prev(std::partition_point(
      sorted.begin() + 1, sorted.end(), [&](double own) { return is_below_spectrum(problem, own); }));
  const double warmest = problem.state.reservoirs.warmest_kt();
  constexpr double faded = 800;  // in kT: the occupation underflows
  // With free directions the bias window reaches down to the floor, which must then not be far off.
  const double when_filled = model.supply_dimensions() > 0 ? std::max(4 * warmest, 0.01 * model.energy_scale)
                                                           : std::numeric_limits<double>::infinity();
  const double energy = search(problem, mu, mu + faded * warmest, 2 * warmest, when_filled);
  return {energy, factorisations_};
}

double SpectrumFloor::find_within(const Problem& problem, double resolution) {
  const double mu = problem.state.reservoirs.lowest_mu();
  return search(problem, mu, mu, resolution, resolution);
}

}  // namespace findgf::transport
