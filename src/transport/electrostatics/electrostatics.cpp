#include "transport/electrostatics/electrostatics.hpp"

#include <fmt/format.h>

#include "transport/electrostatics/atomic_poisson.hpp"
#include "transport/electrostatics/poisson_equation.hpp"
#include "transport/keys/declarations.hpp"

namespace findgf::transport {
namespace {

class HostElectrostatics final : public Electrostatics {
 public:
  HostElectrostatics(const Communicator& all, const Model& model, const Poisson& poisson)
      : all_(all), model_(model), poisson_(poisson), own_(Stretch::of(model.size, all)) {}

  Vector first_guess(const Bias& /*bias*/, const Guess* near) override {
    return near != nullptr ? near->potential : Vector(own_.size());
  }

  Vector next(const Guess& state) override {
    const Vector density = to_results(all_, model_, state.density);
    const Vector potential = to_results(all_, model_, state.potential);
    all_.agree();
    const Vector given = poisson_.electrostatics(density, potential, state.bias);
    require(given.size() == density.size(),
            fmt::format("the electrostatics has given {} values, where {} are expected", given.size(),
                        density.size()));
    require(std::ranges::all_of(given, [](double value) { return std::isfinite(value); }),
            "the electrostatics has given a value that is not finite");
    return to_even(all_, model_, given);
  }

  [[nodiscard]] std::vector<Vector> on_leads(const Vector& potential) const override {
    return means_on_terminals(all_, model_, potential);
  }

 private:
  const Communicator& all_;
  const Model& model_;
  const Poisson& poisson_;
  Stretch own_;
};

}  // namespace

std::unique_ptr<Electrostatics> make_electrostatics(const Communicator& all, const Model& model,
                                                    const Poisson& poisson, const Options& options,
                                                    Equilibria equilibria) {
  if (poisson.electrostatics) return std::make_unique<HostElectrostatics>(all, model, poisson);
  if (has_own_mesh(poisson))
    return std::make_unique<AtomicPoisson>(all, model, poisson, options, std::move(equilibria));
  return std::make_unique<PoissonEquation>(all, model, poisson, options);
}

double deepest_dip(std::span<const double> profile) {
  std::vector<double> before(profile.size());
  std::partial_sum(profile.begin(), profile.end(), before.begin(),
                   [](double a, double b) { return std::max(a, b); });
  double after = -std::numeric_limits<double>::infinity();
  double deepest = 0;
  for (std::size_t k = profile.size(); k-- > 0;) {
    after = std::max(after, profile[k]);
    deepest = std::max(deepest, std::min(before[k], after) - profile[k]);
  }
  return deepest;
}

std::vector<double> shares_of_resistance(std::vector<double> dopants) {
  const double most = std::max(std::ranges::max(dopants), 1e-300);
  double sum = 0;
  for (double& value : dopants) value = sum += 1 / (value / most + 0.01);
  const double first = dopants.front();
  for (double& value : dopants) value = sum > first ? (value - first) / (sum - first) : 0.5;
  return dopants;
}

std::vector<double> even_table(const Communicator& all, const Model& model, std::span<const double> values,
                               const char* name) {
  const bool is_full = !all.any(values.size() != model.results_part(all, model.size).size());
  require(is_full || values.size() <= 1,
          fmt::format("the {} has {} values, but needs one, or one for each node", name, values.size()));
  return is_full ? to_even(all, model, values)
                 : std::vector<double>(Stretch::of(model.size, all).size(), values.empty() ? 0 : values[0]);
}

std::vector<std::vector<double>> means_on_terminals(const Communicator& all, const Model& model,
                                                    std::span<const double> values) {
  const Stretch own = Stretch::of(model.size, all);
  std::vector<std::vector<double>> means;
  for (const Terminal& terminal : model.terminals) {
    double mean = 0;
    for (const Index site : terminal.sites) {
      if (own.contains(site)) mean += values[site - own.first] / static_cast<double>(terminal.sites.size());
    }
    means.push_back({all.reduced(mean, MPI_SUM)});
  }
  return means;
}

std::vector<double> to_even(const Communicator& all, const Model& model, std::span<const double> values) {
  const Stretch own = Stretch::of(model.size, all);
  values = values.subspan(own.first - model.results_part(all, model.size).first, own.size());
  return {values.begin(), values.end()};
}

std::vector<double> to_results(const Communicator& all, const Model& model, std::span<const double> values) {
  return model.is_share ? std::vector(values.begin(), values.end()) : all.all_gather_lists(values);
}

}  // namespace findgf::transport
