#include <fmt/format.h>

#include <algorithm>

#include "io/text_file.hpp"
#include "parallel/memory.hpp"
#include "transport/files/device_readers.hpp"
#include "transport/files/job_archive.hpp"
#include "transport/model/elements.hpp"
#include "transport/model/phonons.hpp"

namespace findgf::transport {

namespace {

constexpr int device_format = 1;

class JobReader {
 public:
  JobReader(const Communicator& comm, const std::filesystem::path& file, const std::string& text,
            double memory, const HostMatrices& host)
      : reader_{comm, memory, host},
        file_(file),
        document_(parse_toml(file, text, job_.notes)),
        top_(file, document_, "") {}

  [[nodiscard]] const Section& top() const { return top_; }

  Job read() && {
    if (top_.has("format") && top_.number("format") != device_format)
      throw top_.error("format", fmt::format("is not {}, which is what this release reads", device_format));
    top_.fill(only(fields_of(job_), {"spin_degeneracy"}));
    if (top_.has("warnings")) job_.warnings = top_.texts("warnings");
    top_.fill(only(fields_of(job_), plain_tables));
    if (top_.has("output") && top_.table("output").has("orbitals")) {
      job_.listed_orbitals = top_.table("output").wholes("orbitals");
      if (job_.listed_orbitals.empty()) throw top_.table("output").error("orbitals", "is empty");
    }
    if (top_.has("energy")) read_energies(top_.table("energy"));
    for (const Section& phonon : top_.tables("phonon")) {
      if (!phonon.has("strength") && !phonon.has("deformation_potential"))
        throw phonon.error("strength", "is missing");
    }
    if (!job_.integration && !top_.has("energy") && !top_.has("phonon")) job_.integration.emplace();
    if (job_.integration && top_.has("phonon") && !top_.table("integration").has("tolerance"))
      job_.integration->tolerance = usual_tolerance(job_.phonons);
    if (top_.has("kpoints")) read_kpoints(top_.table("kpoints"));
    read_device();
    const Observables& wanted = job_.observables;
    if (!top_.has("spin_degeneracy") && !top_.has("grid") && !job_.device.is_spin_polarised &&
        (wanted.density || wanted.current || wanted.bond_current || wanted.heat_current ||
         wanted.thermoelectric || matrices_in(wanted) > 0))
      job_.notes.emplace_back(spin_note);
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
    const int count = energy.whole("count");
    if (count > 1 ? most <= least : most != least) {
      throw energy.error(
          "max", count > 1 ? "must be above energy.min" : "must equal energy.min if energy.count is 1");
    }
    job_.energies = even_steps(least, most, count);
  }

  void read_kpoints(const Section& section) {
    if (section.has("mesh") == section.has("values") || (section.has("mesh") && section.has("weights")))
      throw section.error("mesh", "or else values, perhaps with weights, must be given");
    if (section.has("total")) job_.kpoints_total = section.number("total");
    if (section.has("mesh")) {
      const std::vector<int> mesh = section.wholes("mesh");
      if (mesh.empty() || mesh.size() > 2)
        throw section.error("mesh",
                            "must have one number for each of the two lattice vectors across the current");
      job_.kpoints = kpoint_mesh(mesh[0], mesh.size() > 1 ? mesh[1] : 1);
      return;
    }
    for (const std::array<double, 2>& k : section.pairs("values")) job_.kpoints.push_back({k});
    if (!section.has("weights")) return;
    const std::vector<double> weights = section.numbers("weights");
    if (weights.size() != job_.kpoints.size())
      throw section.error("weights", "must have one number above 0 for each of the values");
    for (std::size_t k = 0; k < weights.size(); ++k) job_.kpoints[k].weight = weights[k];
  }

  void read_device() {
    const std::vector<std::string> kinds{"device", "wannier90", "grid"};
    if (std::count_if(kinds.begin(), kinds.end(), [&](const auto& kind) { return top_.has(kind); }) != 1) {
      throw io::input_error(file_, 0,
                            "the file needs exactly one of the tables [device], [wannier90] and [grid]");
    }
    const std::vector<Section> leads = top_.tables("lead");
    for (const Section& lead : leads) {
      for (const Field& key : file_table("lead").keys) {
        if (!top_.has("device") && lead.has(key.name) && std::holds_alternative<SparseMatrix*>(key.place))
          throw lead.error(key.name, "is only for a [device]; here the leads continue its two ends");
      }
      if (lead.has("broadening") && lead.number("broadening") == 0)
        throw lead.error("broadening", "must be above 0");
      for (const char* key : {"h00", "h01", "coupling", "s00", "s01", "coupling_overlap", "blocks"}) {
        if (lead.has(key) && lead.has("broadening"))
          throw lead.error(key, "cannot stand beside lead.broadening, which is for a contact without bands");
      }
      for (const char* key : {"orbitals", "x", "y", "z", "offset"}) {
        if (lead.has(key) && !lead.has("broadening")) throw lead.error(key, "needs lead.broadening");
      }
      if (lead.has("blocks") && top_.has("poisson"))
        throw lead.error("blocks", "cannot stand beside [poisson]");
    }
    if (leads.empty()) throw top_.error("lead", "is missing");
    if (top_.has("valley") && !top_.has("grid")) throw top_.error("valley", "is only for a [grid]");
    if (top_.has("region") && !top_.has("grid") && !top_.has("poisson"))
      throw top_.error("region", "needs a [grid], or the table [poisson]");
    if (top_.has("kpoints") && top_.has("grid"))
      throw top_.error("kpoints", "is not for a [grid], which has grid.free_dimensions instead");
    const auto is_wide_band = [](const Section& lead) { return lead.has("broadening"); };
    if (!top_.has("device") &&
        (leads.size() < 2 || !std::all_of(leads.begin() + 2, leads.end(), is_wide_band))) {
      throw top_.error("lead", fmt::format("stands {} times, but this kind of device has two leads, and "
                                           "beyond those only contacts with a broadening",
                                           leads.size()));
    }
    if (top_.has("device")) {
      job_.device = reader_.matrices(top_.table("device"), leads);
    } else if (top_.has("grid")) {
      reader_.grid(top_, job_);
    } else {
      job_.device =
          reader_.wannier90(top_.table("wannier90"), top_.has("kpoints"), top_.has("poisson"), job_.notes);
    }
    if (!top_.has("grid")) job_.poisson = reader_.poisson_for_atoms(top_, job_.device.hamiltonian.row_count);
    job_.device.leads.resize(leads.size());
    for (std::size_t k = 0; Lead & lead : std::exchange(job_.device.leads, {})) {
      const Section& section = leads[k];
      if (is_wide_band(section)) lead = {};
      lead.name = fmt::format("lead{}", k++);
      section.fill(fields_of(lead));
      if (!section.has("mu") && lead.holes_of.empty()) throw section.error("mu", "is missing");
      std::vector<Lead> parts =
          section.has("blocks") ? reader_.split(lead, section) : std::vector{std::move(lead)};
      if (section.has("holes") && section.flag("holes")) name_holes(section, parts);
      std::ranges::move(parts, std::back_inserter(job_.device.leads));
    }
  }

  static void name_holes(const Section& section, std::vector<Lead>& parts) {
    if (parts.size() % 2 != 0)
      throw section.error("holes",
                          "needs `blocks`, with those of the electrons and then as many of the holes");
    for (std::size_t k = parts.size() / 2; k < parts.size(); ++k)
      parts[k].holes_of = parts[k - parts.size() / 2].name;
  }

  DeviceReader reader_;
  const std::filesystem::path& file_;
  Job job_;
  toml::table document_;
  Section top_;
};

Job read_file(const Communicator& comm, const std::filesystem::path& file, double memory) {
  const std::string text = from_first_rank(comm, [&](const Communicator&) { return read_toml_text(file); });
  return JobReader(comm, file, text, memory, HostMatrices()).read();
}

double least_room(const Communicator& comm, std::int64_t memory_limit) {
  require(memory_limit >= 0, "the memory limit cannot be negative");
  return static_cast<double>(comm.reduced(parallel::memory_room(comm, memory_limit), MPI_MIN));
}

}  // namespace

Job read_host_job(const Communicator& comm, const std::filesystem::path& file, const std::string& text,
                  std::int64_t memory_limit, HostMatrices& matrices) {
  JobReader reader(comm, file, text, least_room(comm, memory_limit), matrices);
  matrices.match(comm, reader.top());
  Job job = std::move(reader).read();
  job.is_share = true;
  return job;
}

Job read_job(MPI_Comm comm, const std::filesystem::path& file) {
  const Communicator all = Communicator::duplicate(comm);
  Job job;
  all.together([&] {
    // The caller may yet give the run another limit, so only what no rank can hold is refused.
    const auto memory = static_cast<double>(parallel::node_memory());
    job = from_first_rank(all, [&](const Communicator& alone) { return read_file(alone, file, memory); });
  });
  return job;
}

Job read_job_share(MPI_Comm comm, const std::filesystem::path& file, std::int64_t memory_limit) {
  const Communicator all = Communicator::duplicate(comm);
  Job job;
  all.together([&] { job = read_file(all, file, least_room(all, memory_limit)); });
  job.is_share = true;
  return job;
}

}  // namespace findgf::transport
