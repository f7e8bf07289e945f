#include <fmt/format.h>

#include <map>

#include "io/fields.hpp"
#include "io/matrix_market.hpp"
#include "io/table.hpp"
#include "io/text_file.hpp"
#include "parallel/archive.hpp"
#include "transport/toml_section.hpp"
#include "transport/wannier90.hpp"

namespace findgf::transport {

using parallel::all_as_bytes;

template <class Archive>
void serialize(Archive& archive, SparseMatrix& matrix, unsigned /*version*/) {
  all_as_bytes(archive, matrix.row_count, matrix.col_count, matrix.rows, matrix.cols, matrix.values);
  archive& matrix.origin;
}

template <class Archive>
void serialize(Archive& archive, Lead& lead, unsigned /*version*/) {
  archive& lead.name& lead.h00& lead.h01& lead.coupling& lead.s00& lead.s01& lead.coupling_overlap;
  archive& lead.mu& lead.temperature;
}

template <class Archive>
void serialize(Archive& archive, Job& job, unsigned /*version*/) {
  archive& job.device.hamiltonian& job.device.overlap& job.device.leads& job.notes;
  all_as_bytes(archive, job.device.positions, job.energies, job.dephasing, job.observables,
               job.spin_degeneracy);
}

namespace {

constexpr int device_format = 1;
constexpr int most_energies = 10'000'000;

class JobReader {
 public:
  JobReader(const parallel::Communicator& alone, const std::filesystem::path& file)
      : alone_(alone),
        file_(file),
        document_(parse_toml(file, job_.notes)),
        top_(file, document_, "",
             {"device", "wannier90", "grid", "lead", "energy", "dephasing", "output", "spin_degeneracy",
              "format"}) {}

  Job read() && {
    if (top_.number("format", device_format) != device_format) {
      throw top_.error("format", fmt::format("is not {}, which is what this release reads", device_format));
    }
    job_.spin_degeneracy = top_.number("spin_degeneracy", 2);
    if (job_.spin_degeneracy <= 0) throw top_.error("spin_degeneracy", "must be above 0");
    read_energies(top_.table("energy", {"values", "min", "max", "count"}));
    if (top_.has("dephasing"))
      read_dephasing(top_.table("dephasing", {"strength", "tolerance", "max_iterations"}));
    if (top_.has("output")) read_output(top_.table("output", {"observables", "per_energy"}));
    read_device();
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

  void read_dephasing(const Section& section) {
    const Dephasing usual;
    job_.dephasing = {section.number("strength"), section.number("tolerance", usual.tolerance),
                      section.whole("max_iterations", 1, 1'000'000, usual.max_iterations)};
    if (job_.dephasing.strength < 0) throw section.error("strength", "cannot be negative");
    if (job_.dephasing.tolerance <= 0 || job_.dephasing.tolerance >= 1)
      throw section.error("tolerance", "must be between 0 and 1");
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
                           {"bond_current", &wanted.bond_current}});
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
    if (!top_.has("device") && leads.size() != 2) {
      throw top_.error("lead",
                       fmt::format("stands {} times, but this kind of device has two leads", leads.size()));
    }
    if (top_.has("device")) {
      read_matrices(top_.table("device", {"hamiltonian", "overlap", "positions"}), leads);
    } else if (top_.has("grid")) {
      read_grid(top_.table("grid", {"shape", "spacing", "effective_mass", "potential"}));
    } else {
      const Section wire = top_.table("wannier90", {"file", "direction", "cells"});
      job_.device = read_wannier90(wire.path("file"), wire.whole("direction", 1, 3),
                                   wire.whole("cells", 1, 1 << 24), job_.notes);
    }
    for (std::size_t k = 0; k < leads.size(); ++k) {
      Lead& lead = job_.device.leads[k];
      lead.name = leads[k].has("name") ? leads[k].text("name") : fmt::format("lead{}", k);
      lead.mu = leads[k].number("mu");
      lead.temperature = leads[k].number("temperature", lead.temperature);
      if (lead.temperature < 0) throw leads[k].error("temperature", "cannot be negative");
    }
  }

  [[nodiscard]] SparseMatrix matrix(const Section& section, const std::string& key, bool required) const {
    if (!required && !section.has(key)) return {};
    const std::filesystem::path path = section.path(key);
    io::MatrixShare all = io::read_matrix_market(alone_, path, {!key.starts_with("coupling")});
    return {all.row_count,       all.col_count,         std::move(all.rows),
            std::move(all.cols), std::move(all.values), path.string()};
  }

  void read_matrices(const Section& section, const std::vector<Section>& leads) {
    Device& device = job_.device;
    device.hamiltonian = matrix(section, "hamiltonian", true);
    device.overlap = matrix(section, "overlap", false);
    for (const Section& lead : leads) {
      device.leads.push_back({"", matrix(lead, "h00", true), matrix(lead, "h01", true),
                              matrix(lead, "coupling", true), matrix(lead, "s00", false),
                              matrix(lead, "s01", false), matrix(lead, "coupling_overlap", false)});
    }
    if (!section.has("positions")) return;
    const io::Table table = io::read_table(section.path("positions"));
    const std::size_t size = device.hamiltonian.row_count;
    const std::size_t axes = table.values.size() / size;
    if (table.shape.empty() || table.shape[0] != size || axes < 1 || axes > 3) {
      throw io::input_error(
          section.path("positions"), 0,
          fmt::format("it has {} numbers, but needs x, y and perhaps z for each of {} orbitals",
                      fmt::join(table.shape, " x "), size));
    }
    device.positions.resize(size);
    for (std::size_t k = 0; k < table.values.size(); ++k)
      device.positions[k / axes][k % axes] = table.values[k];
  }

  void read_grid(const Section& section) {
    Grid grid{{}, section.number("spacing"), section.number("effective_mass")};
    for (const double extent : section.numbers("shape")) {
      if (extent != std::floor(extent) || extent < 1 || extent > 1e9)
        throw section.error("shape", "must hold whole numbers from 1 to 1e9");
      grid.shape.push_back(static_cast<int>(extent));
    }
    if (section.has("potential") && !grid.shape.empty()) {
      io::Table table = io::read_table(section.path("potential"));
      const std::vector<std::size_t> whole(grid.shape.begin(), grid.shape.end());
      std::size_t slice = 1;
      for (std::size_t axis = 1; axis < whole.size(); ++axis) slice *= whole[axis];
      const bool is_one_row = slice == 1 && table.shape == std::vector<std::size_t>{1, whole[0]};
      if (table.shape != whole && table.shape != std::vector{whole[0], slice} && !is_one_row) {
        throw io::input_error(
            section.path("potential"), 0,
            fmt::format("it has {} numbers, but the grid needs {} lines of {}, one for each x",
                        fmt::join(table.shape, " x "), whole[0], slice));
      }
      grid.potential = std::move(table.values);
    }
    try {
      job_.device = make_device(grid);
    } catch (const Error& error) {
      throw io::input_error(file_, 0, error.what());
    }
  }

  const parallel::Communicator& alone_;
  const std::filesystem::path& file_;
  Job job_;
  toml::table document_;
  Section top_;
};

}  // namespace

Job read_job(MPI_Comm comm, const std::filesystem::path& file) {
  const parallel::Communicator all = parallel::Communicator::duplicate(comm);
  const parallel::Communicator alone = all.split(all.rank());
  Job job;
  std::string packed;
  all.together([&] {
    if (!all.is_root()) return;
    job = JobReader(alone, file).read();
    if (all.size() > 1) packed = parallel::pack(job);
  });
  all.broadcast(packed);
  all.together([&] {
    if (!all.is_root()) parallel::unpack(packed, job);
  });
  return job;
}

}  // namespace findgf::transport
