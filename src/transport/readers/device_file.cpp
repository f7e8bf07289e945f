#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <map>

#include "io/fields.hpp"
#include "io/text_file.hpp"
#include "parallel/memory.hpp"
#include "transport/readers/device_readers.hpp"
#include "transport/readers/grid_tables.hpp"
#include "transport/readers/job_archive.hpp"

namespace findgf::transport {

namespace {

constexpr int device_format = 1;
constexpr int most_energies = 10'000'000;

class JobReader {
 public:
  JobReader(const Communicator& comm, const std::filesystem::path& file, double memory)
      : reader_{comm, memory},
        file_(file),
        document_(parse_toml(file,
                             from_first_rank(comm, [&](const Communicator&) { return read_toml_text(file); }),
                             job_.notes)),
        top_(file, document_, "",
             {"device", "wannier90", "grid", "lead", "energy", "integration", "dephasing", "output",
              "spin_degeneracy", "format", "kpoints", "valley", "poisson", "region", "gate", "phonon",
              "born"}) {}

  Job read() && {
    if (top_.number("format", device_format) != device_format) {
      throw top_.error("format", fmt::format("is not {}, which is what this release reads", device_format));
    }
    job_.spin_degeneracy = top_.number("spin_degeneracy", 2);
    if (job_.spin_degeneracy <= 0) throw top_.error("spin_degeneracy", "must be above 0");
    if (top_.has("energy")) read_energies(top_.table("energy", {"values", "min", "max", "count"}));
    if (top_.has("integration")) {
      read_integration(top_.table("integration", {"tolerance", "max_points"}));
    } else if (!top_.has("energy") && !top_.has("phonon")) {
      job_.integration.emplace();
    }
    if (top_.has("dephasing"))
      read_dephasing(top_.table("dephasing", {"strength", "tolerance", "max_iterations"}));
    if (top_.has("output")) read_output(top_.table("output", {"observables", "per_energy", "eigenvalues"}));
    if (top_.has("kpoints")) read_kpoints(top_.table("kpoints", {"mesh", "values", "weights"}));
    read_phonons();
    read_device();
    if (!top_.has("spin_degeneracy") && !top_.has("grid") && !job_.device.is_spin_polarised &&
        (job_.observables.density || job_.observables.current || job_.observables.bond_current)) {
      job_.notes.emplace_back(
          "each orbital counts for two spins; a model that has spin among its orbitals needs spin_degeneracy "
          "= 1");
    }
    return std::move(job_);
  }

 private:
  void read_energies(const Section& energy) {
    if (energy.has("values")) {
      if (energy.has("min") || energy.has("max") || energy.has("count")) {
        throw energy.error("values", "cannot stand beside min, max and count");
      }
      job_.energies = energy.numbers("values");
      if (job_.energies.empty()) throw energy.error("values", "is empty");
      return;
    }
    const double least = energy.number("min");
    const double most = energy.number("max");
    const int count = energy.whole("count", 1, most_energies);
    if (count > 1 ? most <= least : most != least) {
      throw energy.error(
          "max", count > 1 ? "must be above energy.min" : "must equal energy.min if energy.count is 1");
    }
    for (int k = 0; k + 1 < count; ++k) job_.energies.push_back(least + (most - least) * k / (count - 1));
    job_.energies.push_back(most);
  }

  void read_integration(const Section& section) {
    const Integration usual;
    const double tolerance = section.number("tolerance", usual.tolerance);
    if (tolerance < 1e-12 || tolerance >= 1)
      throw section.error("tolerance", "must be from 1e-12 to below 1");
    job_.integration = {tolerance, section.whole("max_points", 1, most_energies, usual.max_points)};
  }

  void read_dephasing(const Section& section) {
    const Dephasing usual;
    job_.dephasing = {section.number("strength"), section.number("tolerance", usual.tolerance),
                      section.whole("max_iterations", 1, 1'000'000, usual.max_iterations)};
    if (job_.dephasing.strength < 0) throw section.error("strength", "cannot be negative");
    if (job_.dephasing.tolerance <= 0 || job_.dephasing.tolerance >= 1)
      throw section.error("tolerance", "must be between 0 and 1");
  }

  void read_kpoints(const Section& section) {
    if (section.has("mesh") == section.has("values") || (section.has("mesh") && section.has("weights")))
      throw section.error("mesh", "or else values, perhaps with weights, must be given");
    if (section.has("mesh")) {
      const std::vector<int> mesh = section.wholes("mesh", 1, 1'000'000);
      if (mesh.empty() || mesh.size() > 2)
        throw section.error("mesh",
                            "must have one number for each of the two lattice vectors across the current");
      job_.kpoints = kpoint_mesh(mesh[0], mesh.size() > 1 ? mesh[1] : 1);
      return;
    }
    for (const std::array<double, 2>& k : section.pairs("values")) job_.kpoints.push_back({k});
    if (!section.has("weights")) return;
    const std::vector<double> weights = section.numbers("weights");
    if (weights.size() != job_.kpoints.size() || std::ranges::min(weights) <= 0)
      throw section.error("weights", "must have one number above 0 for each of the values");
    for (std::size_t k = 0; k < weights.size(); ++k) job_.kpoints[k].weight = weights[k];
  }

  void read_phonons() {
    for (const Section& section : top_.tables("phonon", {"energy", "strength", "temperature"})) {
      const Phonon& phonon =
          job_.phonons.emplace_back(Phonon{section.number("energy"), section.number("strength"),
                                           section.number("temperature", Phonon().temperature)});
      if (phonon.energy <= 0)
        throw section.error("energy", "must be above 0; [dephasing] is for elastic scattering");
      if (phonon.strength < 0) throw section.error("strength", "cannot be negative");
      if (phonon.temperature < 0) throw section.error("temperature", "cannot be negative");
    }
    if (!top_.has("born")) return;
    const Section born = top_.table("born", {"tolerance", "max_iterations"});
    job_.born = {born.number("tolerance", job_.born.tolerance),
                 born.whole("max_iterations", 1, 1'000'000, job_.born.max_iterations)};
    if (job_.born.tolerance <= 0 || job_.born.tolerance >= 1)
      throw born.error("tolerance", "must be between 0 and 1");
  }

  void read_output(const Section& output) {
    const auto choose = [&](const std::string& key, const std::map<std::string, bool*>& flags) {
      if (!output.has(key)) return;
      std::vector<std::string> known;
      for (const auto& [name, flag] : flags) {
        known.push_back(name);
        *flag = false;
      }
      for (const std::string& word : output.texts(key)) {
        if (!flags.contains(word)) {
          throw output.error(key, fmt::format("has {}, but takes {}; the nearest is '{}'", io::quoted(word),
                                              fmt::join(known, ", "), nearest(word, known)));
        }
        *flags.at(word) = true;
      }
    };
    Observables& wanted = job_.observables;
    choose("observables", {{"transmission", &wanted.transmission},
                           {"dos", &wanted.dos},
                           {"density", &wanted.density},
                           {"current", &wanted.current},
                           {"bond_current", &wanted.bond_current},
                           {"shot_noise", &wanted.shot_noise},
                           {"transmission_k", &wanted.transmission_k},
                           {"reflection", &wanted.reflection},
                           {"bulk_transmission", &wanted.bulk_transmission},
                           {"lead_dos", &wanted.lead_dos}});
    wanted.eigenvalues = output.whole("eigenvalues", 0, 10000, 0);
    choose("per_energy", {{"ldos", &wanted.ldos}, {"spectral_density", &wanted.spectral_density}});
  }

  void read_device() {
    const std::vector<std::string> kinds{"device", "wannier90", "grid"};
    if (std::count_if(kinds.begin(), kinds.end(), [&](const auto& kind) { return top_.has(kind); }) != 1) {
      throw io::input_error(file_, 0,
                            "the file needs exactly one of the tables [device], [wannier90] and [grid]");
    }
    std::vector<std::string> keys{"name", "mu", "temperature"};
    if (top_.has("device"))
      keys.insert(keys.end(), {"h00", "h01", "coupling", "s00", "s01", "coupling_overlap"});
    const std::vector<Section> leads = top_.tables("lead", keys);
    if (leads.empty()) throw top_.error("lead", "is missing");
    for (const char* key : {"valley", "poisson", "region", "gate"}) {
      if (top_.has(key) && !top_.has("grid")) throw top_.error(key, "is only for a [grid]");
    }
    if (top_.has("kpoints") && top_.has("grid"))
      throw top_.error("kpoints", "is not for a [grid], which has grid.free_dimensions instead");
    if (!top_.has("device") && leads.size() != 2) {
      throw top_.error("lead",
                       fmt::format("stands {} times, but this kind of device has two leads", leads.size()));
    }
    if (top_.has("device")) {
      job_.device =
          reader_.matrices(top_.table("device", {"hamiltonian", "overlap", "positions", "cells"}), leads);
    } else if (top_.has("grid")) {
      reader_.grid(top_, job_);
    } else {
      job_.device =
          reader_.wannier90(top_.table("wannier90", {"file", "direction", "cells", "repeat", "potential"}),
                            top_.has("kpoints"), job_.notes);
    }
    for (std::size_t k = 0; k < leads.size(); ++k) {
      Lead& lead = job_.device.leads[k];
      lead.name = leads[k].has("name") ? leads[k].text("name") : fmt::format("lead{}", k);
      std::tie(lead.mu, lead.mu_sweep) = read_sweep(leads[k], "mu");
      lead.temperature = leads[k].number("temperature", lead.temperature);
      if (lead.temperature < 0) throw leads[k].error("temperature", "cannot be negative");
    }
  }

  DeviceReader reader_;
  const std::filesystem::path& file_;
  Job job_;
  toml::table document_;
  Section top_;
};

}  // namespace

Job read_job(MPI_Comm comm, const std::filesystem::path& file) {
  const Communicator all = Communicator::duplicate(comm);
  Job job;
  all.together([&] {
    // The caller may yet give the run another limit, so only what no rank can hold is refused.
    const auto memory = static_cast<double>(parallel::node_memory());
    job = from_first_rank(all,
                          [&](const Communicator& alone) { return JobReader(alone, file, memory).read(); });
  });
  return job;
}

Job read_job_share(MPI_Comm comm, const std::filesystem::path& file, std::int64_t memory_limit) {
  const Communicator all = Communicator::duplicate(comm);
  Job job;
  all.together([&] {
    const std::int64_t memory = all.reduced(parallel::memory_room(all, memory_limit), MPI_MIN);
    job = JobReader(all, file, static_cast<double>(memory)).read();
  });
  job.is_share = true;
  return job;
}

}  // namespace findgf::transport
