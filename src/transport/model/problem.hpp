#pragma once

#include "transport/model/model.hpp"

namespace findgf::transport {

/// What is asked of a device, and how well.
struct Request {
  Observables wanted{};
  std::vector<double> energies{};  ///< sorted
  std::optional<Integration> integration{};
  Born born{};
  std::shared_ptr<const std::vector<Subsystem>> subsystems{};
  /// If there are any, each point gives what these sets of leads would feed if they were full. It then serves
  /// every bias at which the leads of a set are filled alike. Else it gives one part, at the state's own
  /// bias.
  std::vector<std::vector<std::size_t>> feeders{};
  Observables asked{};  ///< by the user, which may be more than can be given
  /// The heat and the lattice's power, which phonons give unasked.
  bool wants_lattice = false;
  /// Of the tolerance, what the density may take. Among filled bands, the charge is a small part of it.
  double share_for_density = 1;
  /// It is one of a loop's, so its integral begins with the panels that the last one has ended with.
  bool is_in_loop = false;
  /// A better one will check it, so its panels begin with few nodes, and levels count only if the nodes show
  /// none.
  bool is_rough = false;
  bool has_chosen_energies = false;  ///< for the spectra of a job that has none

  [[nodiscard]] std::size_t parts() const { return std::max<std::size_t>(1, feeders.size()); }
  /// Any integral over the leads' currents.
  [[nodiscard]] bool wants_flows() const {
    return wanted.current || wanted.heat_current || wanted.thermoelectric || wants_lattice;
  }
  [[nodiscard]] bool wants_integrals() const {
    return wanted.density || wanted.bond_current || wants_flows();
  }
};

/// All that a solution depends on. Whoever wants another makes a copy.
struct Problem {
  const Model& model;
  State state;
  Request request;

  [[nodiscard]] const std::vector<Subsystem>& subsystems() const { return *request.subsystems; }
  [[nodiscard]] std::size_t lead_count() const { return model.terminals.size(); }
  /// The subsystems that scattering joins with this one.
  [[nodiscard]] Stretch family_of(int subsystem) const {
    const int first = subsystems()[subsystem].family;
    return {first,
            std::ranges::upper_bound(subsystems(), first, {}, &Subsystem::family) - subsystems().begin()};
  }
  /// Those of them that have its flavour.
  [[nodiscard]] Stretch kpoints_of(int subsystem) const {
    return family_of(subsystem).within(Stretch::of(std::ssize(subsystems()), subsystems()[subsystem].flavour,
                                                   static_cast<int>(model.flavours.size())));
  }
  /// The first subsystem of each.
  [[nodiscard]] std::vector<int> families() const {
    std::vector<int> firsts;
    for (const Subsystem& subsystem : subsystems()) {
      if (firsts.empty() || firsts.back() != subsystem.family) firsts.push_back(subsystem.family);
    }
    return firsts;
  }
  /// Of the leads and the inelastic modes.
  [[nodiscard]] double warmest_kt() const {
    double kt = state.reservoirs.warmest_kt();
    for (const Phonon& mode : model.phonons)
      kt = std::max(kt, mode.energy > 0 ? boltzmann * mode.temperature : 0);
    return kt;
  }
  /// Whether anything flows: the leads differ, or the lattice has another temperature.
  [[nodiscard]] bool is_driven(const Reservoirs& bias) const {
    return bias.is_biased() || std::ranges::any_of(model.phonons, [&](const Phonon& mode) {
             return mode.energy > 0 && mode.temperature != bias.leads.front().temperature;
           });
  }

  /// The factor of each part of a point at a bias, given a number for each of its leads.
  [[nodiscard]] std::vector<double> shares_of_parts(std::span<const double> of_leads) const {
    std::vector<double> shares(request.parts(), 1);
    for (std::size_t part = 0; part < request.feeders.size(); ++part)
      shares[part] = of_leads[request.feeders[part].front()];
    return shares;
  }
};

}  // namespace findgf::transport
