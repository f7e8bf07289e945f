#include "bindings/host_job.hpp"

#include <fmt/format.h>

#include <utility>

#include "io/fields.hpp"
#include "transport/model/listing.hpp"

namespace findgf::c {

using namespace transport;

namespace {

void require_alike(const Communicator& comm, const Hash& hash, const std::string& what) {
  require(is_alike_on_all(comm, hash), "the ranks differ in " + what + "; all must give the same");
}

std::string called(const std::string& name) {
  return "the matrix " + io::quoted(name);
}

}  // namespace

void HostJob::set_keys(std::filesystem::path file, std::string text) {
  require_alike(comm_, hash_of(text), "the job's keys");
  calculator_.reset();
  potential_.reset();
  mu_.reset();
  file_ = std::move(file);
  keys_ = std::move(text);
}

void HostJob::set_pattern(const std::string& name, HostMatrices::Matrix matrix) {
  const auto& [height, width, is_pattern, rows, cols, values] = matrix.entries;
  Hash hash = hash_of(name);
  hash.add({1.0 * height, 1.0 * width, matrix.is_share ? 1.0 : 0.0});
  require_alike(comm_, hash, "a matrix's name, in its shape, or in whether it is whole");
  hash.add<Index>(rows);
  hash.add<Index>(cols);
  if (!matrix.is_share)
    require_alike(comm_, hash, "the pattern of " + called(name) + ", which is given as whole");
  comm_.agree();
  calculator_.reset();
  matrices_.by_name[name] = std::move(matrix);
}

void HostJob::set_values(const std::string& name, std::span<const Complex> values) {
  require_alike(comm_, hash_of(name), "a matrix's name");
  require(matrices_.by_name.contains(name), called(name) + " has no pattern; set that before its values");
  auto& [entries, is_share] = matrices_.by_name.at(name);
  require(values.size() == entries.rows.size(),
          fmt::format("{} has {} values, but its pattern has {} entries", called(name), values.size(),
                      entries.rows.size()));
  if (comm_.size() > 1) {
    Hash hash;
    hash.add<Index>(entries.rows);
    hash.add<Index>(entries.cols);
    hash.add(values);
    if (!is_share) require_alike(comm_, hash, "the values of " + called(name) + ", which is given as whole");
    require(!is_share || !is_alike_on_all(comm_, hash) || values.empty(),
            "every rank gives the same share of " + called(name) +
                ", and shares add up; give it as FINDGF_WHOLE");
  }
  std::vector<Complex> copy(values.begin(), values.end());
  changed_.insert(name);
  comm_.agree();
  entries.values = std::move(copy);
}

void HostJob::set_options(RunOptions options) {
  Hash hash = hash_of(options.output.string());
  hash.add({options.resume ? 1.0 : 0.0, 1.0 * options.energy_groups});
  require_alike(comm_, hash, "the output folder, in resuming, or in energy_groups");
  comm_.agree();
  calculator_.reset();
  options_ = std::move(options);
}

bool HostJob::takes_hamiltonian(const Job& job) {
  const auto serves_more = [&](const std::string& name) {
    return matrices_.beside_hamiltonian.contains(name);
  };
  if (!calculator_ || std::ranges::any_of(changed_, serves_more)) return false;
  comm_.agree();
  try {
    calculator_->set_hamiltonian(job.device.hamiltonian);
    return true;
  } catch (const Error& error) {
    // A new calculator takes other patterns, and says again what is wrong with the values.
    if (error.failure() != Failure::input) throw;
    return false;
  }
}

Calculator& HostJob::calculator() {
  if (calculator_ && changed_.empty()) return *calculator_;
  if (!keys_) throw Error(Failure::input, "the job has no keys; set or read them first");
  Job job = read_host_job(comm_, file_, *keys_, options_.solver.memory_limit, matrices_);
  if (!takes_hamiltonian(job)) {
    comm_.agree();
    calculator_.reset();
    Calculator made(comm_.get(), job, options_);
    size_ = job.device.hamiltonian.row_count;
    listed_size_ = static_cast<Index>(Listing(job.listed_orbitals, size_).among({0, size_}).size());
    if (potential_) apply(*potential_, made);
    if (mu_) made.set_chemical_potentials(*mu_);
    calculator_ = std::move(made);
  }
  changed_.clear();
  energies_ = std::move(job.energies);
  notes_ = std::move(job.notes);
  return *calculator_;
}

void HostJob::apply(const Potential& potential, Calculator& calculator) const {
  const std::span<const double> all = potential.on_orbitals;
  require(all.empty() || std::ssize(all) == size_,
          fmt::format("the potential has {} values, but the device has {} orbitals", all.size(), size_));
  const Stretch own = Stretch::of(std::ssize(all), comm_);
  comm_.agree();
  calculator.set_potential(all.subspan(own.first, own.size()), potential.on_leads);
}

// In this and the next, the earlier values may not fit a device that has changed since.
void HostJob::set_potential(std::span<const double> on_orbitals, std::span<const double> on_leads) {
  Hash hash;
  hash.add(on_orbitals);
  hash.add(on_leads);
  require_alike(comm_, hash, "the potential, which is on all orbitals and leads");
  Potential potential{{on_orbitals.begin(), on_orbitals.end()}};
  for (const double value : on_leads) potential.on_leads.push_back({value});
  comm_.agree();
  if (!calculator_) potential_.reset();
  apply(potential, calculator());
  potential_ = std::move(potential);
}

void HostJob::set_chemical_potentials(std::span<const double> mu) {
  std::vector<double> copy(mu.begin(), mu.end());
  comm_.agree();
  if (!calculator_) mu_.reset();
  calculator().set_chemical_potentials(mu);
  mu_ = std::move(copy);
}

void HostJob::evaluate(std::span<const double> energies) {
  comm_.agree();
  results.reset();
  Calculator& ready = calculator();
  Results found = ready.evaluate(energies.empty() ? energies_ : energies);
  options_.resume = false;  // what follows is new work
  found.notes.insert(found.notes.begin(), notes_.begin(), notes_.end());
  comm_.agree();
  results = std::move(found);
}

std::vector<MatrixEntry> HostJob::positions_of(const std::string& name) const {
  require(matrices_.of_device.contains(name),
          called(name) + " is not one that device.hamiltonian or device.overlap has named");
  const auto& [height, width, is_pattern, rows, cols, values] = matrices_.by_name.at(name).entries;
  const bool is_wide = width != size_;
  require(height == size_ && (!is_wide || width == size_ * std::ssize(matrices_.cells)),
          called(name) + " has another shape than at the last evaluation");
  std::vector<MatrixEntry> positions;
  for (std::size_t k = 0; k < rows.size(); ++k) {
    const auto [first, second] = is_wide ? matrices_.cells[cols[k] / size_] : std::array{0, 0};
    positions.push_back(
        {rows[k], cols[k] % size_, {static_cast<std::int16_t>(first), static_cast<std::int16_t>(second)}});
  }
  return positions;
}

}  // namespace findgf::c
