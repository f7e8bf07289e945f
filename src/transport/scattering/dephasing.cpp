#include "transport/scattering/dephasing.hpp"

#include <fmt/format.h>

#include "transport/observables/needs.hpp"
#include "transport/observables/observables.hpp"
#include "transport/scattering/fixed_point.hpp"

namespace findgf::transport {
namespace {

constexpr std::size_t anderson_depth = 8;
constexpr int gmres_depth = 100;
// The iterations go on beyond the tolerance while that is cheap, because the current's conservation adds up
// the errors of all sites.
constexpr double beyond = 1e-3;

class Iteration {
 public:
  Iteration(PointSolver& solver, const Problem& problem, const Joined& joined)
      : solver_(solver),
        comm_(solver.comm),
        problem_(problem),
        joined_(joined),
        settings_(problem.model.dephasing),
        is_inner_(!problem.model.phonons.empty()),
        goal_(std::max(joined.enough, is_inner_ ? 1e-13 : settings_.tolerance * beyond)),
        tolerance_(std::max(joined.enough, settings_.tolerance)),
        total_(joined.phonons.retarded) {}

  /// Calls work(subsystem, factors, green) for each k-point, with Σr as it stands.
  template <class Work>
  void each_kpoint(Work work) {
    const Stretch kpoints = problem_.kpoints_of(joined_.point.subsystem);
    for (auto k = static_cast<int>(kpoints.first); k < kpoints.end; ++k) {
      solver_.solve(problem_,
                    {k, joined_.along, joined_.needs.density && problem_.model.overlaps_leads,
                     /*with_eta=*/false, joined_.needs.bonds},
                    total_, [&](Factors& factors, Green& green) { work(k, factors, green); });
    }
  }

  /// Σr = D · diag(Gr), from `sigma` if that is not empty.
  void converge_retarded(std::vector<Complex>& sigma) {
    constexpr int patience = 4;
    // From the largest width that a level can have, so that the iteration meets the causal solution first.
    if (comm_.any(sigma.size() != solver_.rows().sites.size()))
      sigma.assign(solver_.rows().sites.size(), Complex(0, -std::sqrt(settings_.strength)));
    double best = std::numeric_limits<double>::infinity();
    int stalled = 0;
    const auto map = [&](const std::vector<Complex>& x, bool is_probe) -> FixedPoint<Complex>::Image {
      std::vector<Complex> image = retarded_image(x);
      if (is_probe) return {std::move(image)};
      const double size =
          largest(x.size(), [&](std::size_t i) { return std::max(std::abs(image[i]), std::abs(x[i])); });
      change = largest(x.size(), [&](std::size_t i) { return std::abs(image[i] - x[i]); }) / size;
      stalled = change < best ? 0 : stalled + 1;
      best = std::min(best, change);
      const bool is_settled =
          change <= (stalled >= patience || iterations >= settings_.max_iterations ? tolerance_ : goal_);
      if (is_settled) set_rates(sigma = x, image);
      return {std::move(image), std::vector(x.size(), 1 / size), is_settled};
    };
    const auto keep_causal = [](std::vector<Complex>& guess, const std::vector<Complex>& x,
                                const std::vector<Complex>& image) {
      for (std::size_t i = 0; i < guess.size(); ++i) {
        const double least = 0.1 * std::min(std::abs(x[i].imag()), std::abs(image[i].imag()));
        guess[i].imag(std::min(guess[i].imag(), -least));
      }
    };
    if (!FixedPoint<Complex>(comm_, anderson_depth, map, keep_causal).solve(sigma, settings_.max_iterations))
      give_up("Sigma_r", change);
  }

  /// Σ< = D · diag(G<), which is linear in the leads' occupations. Returns Σ< / i with the phonons' part, and
  /// leaves the sites' occupations in `filling`, from which it starts if that is not empty.
  ///
  /// A well that hardly touches the leads keeps any occupation that it is given, with a change too small to
  /// see. So the sites start from one below all the leads', which no solution has, and go on until none is
  /// left there.
  std::vector<double> converge_lesser(const std::vector<double>& occupations, std::vector<double>& filling) {
    const LocalSigma& phonons = joined_.phonons;
    const double of_leads = std::accumulate(occupations.begin(), occupations.end(), 0.0) /
                            static_cast<double>(occupations.size());
    std::array range{-std::numeric_limits<double>::max(), -std::numeric_limits<double>::max()};
    for (std::size_t lead = 0; lead < occupations.size(); ++lead) {
      if (is_open_[lead] || !is_inner_)
        range = {std::max(range[0], -occupations[lead]), std::max(range[1], occupations[lead])};
    }
    for (std::size_t i = 0; i < phonons.in.size(); ++i) {
      const double width = -2 * phonons.retarded[i].imag();
      if (width > 0)
        range = {std::max(range[0], -phonons.in[i] / width), std::max(range[1], phonons.in[i] / width)};
    }
    comm_.reduce(std::span<double>(range), MPI_MAX);
    range[0] = -range[0];
    const auto [least, most] = range;
    const bool is_open = std::ranges::count(is_open_, true) > 0;
    const bool is_fed = is_inner_ ? least <= most : is_open;
    // A ladder goes far beyond the states, where an occupation means nothing.
    const bool has_states = !is_inner_ || largest(widths_.size(), [&](std::size_t i) { return widths_[i]; }) >
                                              1e-3 * std::sqrt(settings_.strength);
    // With nothing to feed them, any occupation would be self-consistent.
    if (!is_fed && is_inner_ && has_states) occupation_error = 1;
    const double mean = is_fed ? std::clamp(of_leads, least, most) : of_leads;
    std::vector<double> x = filled_to(mean);
    if (is_fed && most - least > 1e-15 * std::abs(mean)) {
      const bool is_cold = comm_.any(filling.size() != x.size());
      for (std::size_t i = 0; i < x.size(); ++i)
        x[i] = widths_[i] * (is_cold ? 2 * least - most : filling[i]);
      const double error = solve_lesser(occupations, x, range, /*sees_slow_modes=*/true);
      if (error > 100 * tolerance_ && has_states)
        occupation_error = std::max(occupation_error, std::min(1.0, error));
      constexpr double hopeless = 0.1;
      if (error >= hopeless) solve_lesser(occupations, x = filled_to(mean), range, /*sees_slow_modes=*/false);
      if (!is_open) balance_with_phonons(x);
    }
    filling.clear();
    for (std::size_t i = 0; i < x.size(); ++i) filling.push_back(widths_[i] > 0 ? x[i] / widths_[i] : mean);
    add_to(x, 1, phonons.in);
    return x;
  }

  int iterations = 0;
  double change = 0;            ///< the last one of Σr
  double occupation_error = 0;  ///< of the sites, over the spread of the leads', if it is above the tolerance

 private:
  template <class Size>
  [[nodiscard]] double largest(std::size_t count, Size size_of) const {
    double found = std::numeric_limits<double>::min();
    for (std::size_t i = 0; i < count; ++i) found = std::max(found, size_of(i));
    return comm_.reduced(found, MPI_MAX);
  }

  [[noreturn]] void give_up(const char* name, double last_change) const {
    throw Error(
        Failure::numerical,
        fmt::format("{}, the dephasing has not converged: {} still changes by {:.1e} after {} iterations; "
                    "raise dephasing.max_iterations and resume, or raise dephasing.tolerance",
                    at_energy(joined_.point.energy), name, last_change, settings_.max_iterations));
  }

  std::vector<Complex> retarded_image(const std::vector<Complex>& sigma) {
    ++iterations;
    total_ = sigma;
    for (std::size_t i = 0; const Complex own : joined_.phonons.retarded) total_[i++] += own;
    std::vector<Complex> image(sigma.size());
    each_kpoint([&](int k, Factors& factors, const Green& green) {
      const double weight = settings_.strength * problem_.subsystems()[k].k_weight;
      for (std::size_t i = 0; const Complex value : green.entries.diagonal_of(factors.retarded()))
        image[i++] += weight * value;
      for (std::size_t lead = 0; lead < is_open_.size(); ++lead)
        is_open_[lead] = is_open_[lead] || green.leads[lead].channels() > 0;
    });
    return image;
  }

  /// In place of D, each site takes the ratio of the Γ that it has been given to its spectral function. That
  /// is D to the tolerance, and makes it give back exactly what it takes.
  void set_rates(std::span<const Complex> sigma, std::span<const Complex> image) {
    for (std::size_t i = 0; i < sigma.size(); ++i) {
      const double ratio = sigma[i].imag() / image[i].imag();
      widths_.push_back(-2 * sigma[i].imag());
      rates_.push_back(settings_.strength * (std::abs(ratio - 1) < 0.5 ? ratio : 1));
    }
  }

  [[nodiscard]] std::vector<double> filled_to(double occupation) const {
    std::vector<double> in_scattering = widths_;
    for (double& value : in_scattering) value *= occupation;
    return in_scattering;
  }

  std::vector<double> lesser_image(std::span<const double> occupations,
                                   std::span<const double> in_scattering) {
    ++iterations;
    std::vector<double> image(rates_.size());
    each_kpoint([&](int k, Factors& factors, const Green& green) {
      const std::vector<Complex> diagonal =
          green.entries.diagonal_of(factors.lesser(occupations, in_scattering, nullptr));
      for (std::size_t i = 0; i < image.size(); ++i)
        image[i] += problem_.subsystems()[k].k_weight * rates_[i] * diagonal[i].imag();
    });
    return image;
  }

  std::vector<double> residual_of(std::span<const double> occupations, const std::vector<double>& x) {
    std::vector<double> in_scattering = x;
    add_to(in_scattering, 1, joined_.phonons.in);
    std::vector<double> residual = lesser_image(occupations, in_scattering);
    add_to(residual, -1, x);
    return residual;
  }

  /// Where only faint phonons feed the sites, rounding decides their common occupation, and the ladder cannot
  /// settle. It is the one at which the phonons take as many electrons as they give, a sum with no large
  /// terms.
  void balance_with_phonons(std::vector<double>& x) const {
    const LocalSigma& phonons = joined_.phonons;
    std::array<double, 2> sums{};  // of the net inflow, and of its fall with the occupation
    for (std::size_t i = 0; i < x.size(); ++i) {
      const double width = -2 * phonons.retarded[i].imag();
      sums[0] += (phonons.in[i] * widths_[i] - width * x[i]) / rates_[i];
      sums[1] += width * widths_[i] / rates_[i];
    }
    comm_.reduce(std::span<double>(sums), MPI_SUM);
    if (sums[1] > 0) add_to(x, sums[0] / sums[1], widths_);
  }

  /// Returns the error that is left in `x`, relative to the largest in-scattering.
  double solve_lesser(std::span<const double> occupations, std::vector<double>& x,
                      std::array<double, 2> range, bool sees_slow_modes) {
    const double least = range[0];
    const double most = range[1];
    const std::size_t n = widths_.size();
    const std::vector<double> empty_leads(occupations.size());
    // Far from all states the widths are rounding beside the shift.
    const double widest = largest(
        n, [&](std::size_t i) { return std::max(widths_[i], is_inner_ ? 1e-6 * std::abs(total_[i]) : 0); });
    const double fullest = std::max({std::abs(least), std::abs(most), 1e-100});
    const int last = iterations + settings_.max_iterations;
    constexpr double rounding = 1e-15;
    Gmres gmres(comm_);
    const auto amplification = [&] { return sees_slow_modes ? gmres.amplification() : 1; };
    for (double best = std::numeric_limits<double>::infinity(), stalled = 0;;) {
      std::vector<double> residual = residual_of(occupations, x);
      const double size = std::max(fullest * widest,
                                   is_inner_ ? largest(n, [&](std::size_t i) { return std::abs(x[i]); }) : 0);
      const double off = largest(n, [&](std::size_t i) { return std::abs(residual[i]); }) / size;
      const double outside = largest(n,
                                     [&](std::size_t i) {
                                       return std::max(least * widths_[i] - x[i], x[i] - most * widths_[i]);
                                     }) /
                             size;
      const double error = std::max(std::max(off, rounding) * amplification(), sees_slow_modes ? outside : 0);
      stalled = error < best / 2 ? 0 : stalled + 1;
      best = std::min(best, error);
      const bool is_last = iterations >= last;
      if (off <= tolerance_ && (error <= (is_inner_ ? goal_ : tolerance_) || stalled >= 2 || is_last))
        return error;
      if (is_last) give_up("Sigma<", off);
      // Once the fast modes are gone, what is left of the residual is a slow one, which has to fall far to
      // show.
      const auto reduction = [&] {
        const double goal = std::min(goal_, 0.1 * tolerance_ / amplification());
        return std::min(off <= tolerance_ ? 1e-7 : 0.1, std::max(goal, rounding) / off);
      };
      const std::vector<double> step = gmres.solve(
          std::move(residual), std::min(gmres_depth, last - iterations - 1),
          [&](const std::vector<double>& direction) { return lesser_image(empty_leads, direction); },
          reduction);
      for (std::size_t i = 0; i < n; ++i) x[i] += step[i];
    }
  }

  PointSolver& solver_;
  const Communicator& comm_;
  const Problem& problem_;
  const Joined& joined_;
  const Dephasing& settings_;
  bool is_inner_;  // to the phonons' iteration, which needs all the digits that it asks for
  double goal_;
  double tolerance_;
  std::vector<Complex> total_;                                            // Σr, with the phonons' part
  std::vector<bool> is_open_ = std::vector<bool>(problem_.lead_count());  // a lead has a channel
  std::vector<double> widths_;                                            // Γ of each site
  std::vector<double> rates_;
};

}  // namespace

void solve_joined(PointSolver& solver, const Problem& problem, const Joined& joined, Dephased::State& state,
                  const VisitSolved& visit) {
  const Needs& needs = joined.needs;
  Iteration iteration(solver, problem, joined);
  const std::vector<double> occupations = fillings_at(problem, joined.point).front();
  // Between two leads the current is the response times the difference of their occupations.
  const bool gives_response = needs.lesser && occupations.size() == 2 && occupations[0] != occupations[1];
  std::vector<double> first_alone(occupations.size());
  first_alone[0] = 1;
  std::vector<double> from_first;
  std::vector<double> in_scattering = joined.phonons.in;
  if (problem.model.is_dephased()) {
    iteration.converge_retarded(state.retarded);
    if (std::vector<double> filling; needs.response && !gives_response)
      from_first = iteration.converge_lesser(first_alone, filling);
    if (needs.lesser) in_scattering = iteration.converge_lesser(occupations, state.filling);
  }
  iteration.each_kpoint([&](int k, Factors& factors, Green& green) {
    Filled& own = green.parts.emplace_back(Filled{occupations});
    if (needs.lesser) {
      own.lesser = factors.lesser(occupations, in_scattering, &green.retarded);
    } else {
      green.retarded = factors.retarded();
    }
    double response = 0;
    if (needs.response && gives_response) {
      response = meir_wingreen_currents(green, own)[0] / (occupations[0] - occupations[1]);
    } else if (needs.response) {
      response =
          meir_wingreen_currents(green, {first_alone, factors.lesser(first_alone, from_first, nullptr)})[0];
    }
    factors.add_channels(needs, green);
    Point point = joined.point;
    point.subsystem = k;
    Record record = observe(problem, point, needs, green);
    record.scalars.response = response;
    record.scalars.iterations = iteration.iterations;
    record.scalars.born_error = iteration.change;
    record.scalars.occupation_error = iteration.occupation_error;
    visit(record, green);
  });
}

std::optional<SelfEnergy::Bundle> Dephased::bundle_of(const Problem& problem, const Point& point) const {
  if (point.kind != Point::spectrum || !problem.model.is_coupled()) return std::nullopt;
  return Bundle{problem.subsystems()[point.subsystem].family, point.energy.real()};
}

void Dephased::solve(PointSolver& solver, const Problem& problem, std::span<const Point> points,
                     const Take& take) {
  const Point& first = points.front();
  const Needs needs = needs_of(problem, first.kind);
  const double unit = problem.subsystems()[first.subsystem].filled_weight;
  State state;
  Record sum{first};
  solve_joined(solver, problem, {first, first.energy, needs, LocalSigma()}, state,
               [&](const Record& record, const Green&) {
                 if (first.kind != Point::spectrum)
                   return sum.add(problem.subsystems()[record.point.subsystem].filled_weight / unit, record);
                 for (std::size_t k = 0; k < points.size(); ++k) {
                   if (points[k].subsystem == record.point.subsystem) take(k, record);
                 }
               });
  if (first.kind != Point::spectrum) take(0, sum);
}

}  // namespace findgf::transport
