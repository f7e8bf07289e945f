#include "transport/scattering/dephasing.hpp"

#include <fmt/format.h>

#include "transport/observables/observables.hpp"
#include "transport/scattering/anderson.hpp"
#include "transport/scattering/gmres.hpp"

namespace findgf::transport {
namespace {

constexpr std::size_t anderson_depth = 8;
constexpr int gmres_depth = 100;
// The iterations go on beyond the tolerance while that is cheap, because the current's conservation adds up
// the errors of all sites.
constexpr double beyond = 1e-3;

class Iteration {
 public:
  Iteration(OpenSystem& system, Green& green, const Tick& tick)
      : system_(system),
        comm_(green.entries.comm),
        settings_(green.entries.model.dephasing),
        green_(green),
        tick_(tick) {}

  /// Σr = D · diag(Gr). Returns the factors for it.
  std::optional<OpenSystem::Factors> converge_retarded() {
    constexpr int patience = 4;
    // From the largest width that a level can have, so that the iteration meets the causal solution first.
    std::vector<Complex> sigma(green_.entries.rows.sites.size(), Complex(0, -std::sqrt(settings_.strength)));
    Anderson<Complex> mixer(comm_, anderson_depth);
    double best = std::numeric_limits<double>::infinity();
    for (int iteration = 1, stalled = 0;; ++iteration) {
      OpenSystem::Factors factors = system_.factor(green_.energy, green_.leads, sigma);
      green_.retarded = std::vector<Complex>();
      green_.retarded = factors.retarded();
      count_iteration();
      std::vector<Complex> image = green_.entries.diagonal_of(green_.retarded);
      for (Complex& value : image) value *= settings_.strength;
      const double size = largest(
          sigma.size(), [&](std::size_t i) { return std::max(std::abs(image[i]), std::abs(sigma[i])); });
      const double change =
          largest(sigma.size(), [&](std::size_t i) { return std::abs(image[i] - sigma[i]); }) / size;
      stalled = change < best ? 0 : stalled + 1;
      best = std::min(best, change);
      const bool is_last = iteration == settings_.max_iterations;
      if (change <= settings_.tolerance * (stalled >= patience || is_last ? 1 : beyond)) {
        set_rates(sigma, image);
        return factors;
      }
      if (is_last) {
        give_up("Sigma_r", change);
        return std::nullopt;
      }
      sigma = mixer.next(sigma, image);
      for (std::size_t i = 0; i < sigma.size(); ++i)
        sigma[i].imag(std::min(sigma[i].imag(), -0.1 * std::abs(image[i].imag())));
    }
  }

  /// Σ< = D · diag(G<), which is linear in the leads' occupations. Sets G<.
  ///
  /// A well that hardly touches the leads keeps any occupation that it is given, with a change too small to
  /// see. So the sites start from one below all the leads', which no solution has, and go on until none is
  /// left there.
  bool converge_lesser(OpenSystem::Factors& factors, Filled& part) {
    const std::vector<double>& occupations = part.occupations;
    const auto [least, most] = std::ranges::minmax(occupations);
    const double mean = std::accumulate(occupations.begin(), occupations.end(), 0.0) /
                        static_cast<double>(occupations.size());
    // With no channel, any occupation would be self-consistent.
    if (most - least <= 1e-15 * std::abs(mean) ||
        std::ranges::all_of(green_.leads, [](const Embedding& lead) { return lead.channels() == 0; })) {
      residual_of(factors, part, filled_to(mean));
      return true;
    }
    const std::optional<double> error =
        solve_lesser(factors, part, 2 * least - most, least, most, /*sees_slow_modes=*/true);
    if (!error) return false;
    if (*error > 100 * settings_.tolerance)
      green_.occupation_error = std::max(green_.occupation_error, std::min(1.0, *error));
    constexpr double hopeless = 0.1;
    return *error < hopeless || solve_lesser(factors, part, mean, least, most, /*sees_slow_modes=*/false);
  }

  NotConverged failure;

 private:
  template <class Size>
  [[nodiscard]] double largest(std::size_t count, Size size_of) const {
    double found = std::numeric_limits<double>::min();
    for (std::size_t i = 0; i < count; ++i) found = std::max(found, size_of(i));
    return comm_.reduced(found, MPI_MAX);
  }

  void count_iteration() {
    ++green_.iterations;
    tick_();
  }

  void give_up(const char* name, double change) {
    failure.cause = fmt::format(
        "the dephasing has not converged: {} still changes by {:.1e} after {} iterations; "
        "raise dephasing.max_iterations and resume, or raise dephasing.tolerance",
        name, change, settings_.max_iterations);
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

  std::vector<double> image_of(std::span<const Complex> lesser) {
    count_iteration();
    std::vector<double> image = rates_;
    for (std::size_t i = 0; const Complex value : green_.entries.diagonal_of(lesser))
      image[i++] *= value.imag();
    return image;
  }

  /// Sets G< for this in-scattering.
  std::vector<double> residual_of(OpenSystem::Factors& factors, Filled& part,
                                  const std::vector<double>& in_scattering) {
    part.lesser = std::vector<Complex>();
    part.lesser = factors.lesser(part.occupations, in_scattering);
    std::vector<double> residual = image_of(part.lesser);
    for (std::size_t i = 0; i < residual.size(); ++i) residual[i] -= in_scattering[i];
    return residual;
  }

  /// Returns the error that is left, relative to the largest in-scattering; nothing if the iterations have
  /// run out.
  std::optional<double> solve_lesser(OpenSystem::Factors& factors, Filled& part, double start, double least,
                                     double most, bool sees_slow_modes) {
    const std::size_t n = widths_.size();
    const std::vector<double> empty_leads(green_.leads.size());
    const double size =
        std::max(std::abs(least), std::abs(most)) * largest(n, [&](std::size_t i) { return widths_[i]; });
    const int last = green_.iterations + settings_.max_iterations;
    constexpr double rounding = 1e-15;
    Gmres gmres(comm_);
    const auto amplification = [&] { return sees_slow_modes ? gmres.amplification() : 1; };
    std::vector<double> x = filled_to(start);
    for (double best = std::numeric_limits<double>::infinity(), stalled = 0;;) {
      std::vector<double> residual = residual_of(factors, part, x);
      const double change = largest(n, [&](std::size_t i) { return std::abs(residual[i]); }) / size;
      const double outside = largest(n,
                                     [&](std::size_t i) {
                                       return std::max(least * widths_[i] - x[i], x[i] - most * widths_[i]);
                                     }) /
                             size;
      const double error =
          std::max(std::max(change, rounding) * amplification(), sees_slow_modes ? outside : 0);
      stalled = error < best / 2 ? 0 : stalled + 1;
      best = std::min(best, error);
      const bool is_last = green_.iterations >= last;
      if (change <= settings_.tolerance && (error <= settings_.tolerance || stalled >= 2 || is_last))
        return error;
      if (is_last) {
        give_up("Sigma<", change);
        return std::nullopt;
      }
      // Once the fast modes are gone, what is left of the residual is a slow one, which has to fall far to
      // show.
      const auto reduction = [&] {
        const double goal =
            std::min(settings_.tolerance * beyond, 0.1 * settings_.tolerance / amplification());
        return std::min(change <= settings_.tolerance ? 1e-7 : 0.1, std::max(goal, rounding) / change);
      };
      part.lesser = std::vector<Complex>();
      const std::vector<double> step = gmres.solve(
          std::move(residual), std::min(gmres_depth, last - green_.iterations - 1),
          [&](const std::vector<double>& direction) {
            return image_of(factors.lesser(empty_leads, direction));
          },
          reduction);
      for (std::size_t i = 0; i < n; ++i) x[i] += step[i];
    }
  }

  OpenSystem& system_;
  const Communicator& comm_;
  const Dephasing& settings_;
  Green& green_;
  const Tick& tick_;
  std::vector<double> widths_;  // Γ of each site
  std::vector<double> rates_;
};

}  // namespace

std::optional<NotConverged> Dephased::solve(OpenSystem& system, const Point& /*point*/, const Needs& needs,
                                            Green& green, const Tick& tick) const {
  Iteration iteration(system, green, tick);
  std::optional<OpenSystem::Factors> factors = iteration.converge_retarded();
  if (!factors) return iteration.failure;
  Filled& own = green.parts.front();
  // Between two leads the current is the response times the difference of their occupations.
  const bool gives_response =
      needs.lesser && green.leads.size() == 2 && own.occupations[0] != own.occupations[1];
  if (needs.response && !gives_response) {
    Filled first{std::vector<double>(green.leads.size())};
    first.occupations[0] = 1;
    if (!iteration.converge_lesser(*factors, first)) return iteration.failure;
    green.response = meir_wingreen_currents(green, first)[0];
  }
  if (needs.lesser && !iteration.converge_lesser(*factors, own)) return iteration.failure;
  if (needs.response && gives_response)
    green.response = meir_wingreen_currents(green, own)[0] / (own.occupations[0] - own.occupations[1]);
  factors->add_channels(needs, green);
  return std::nullopt;
}

}  // namespace findgf::transport
