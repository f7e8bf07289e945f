#include "transport/output/stored_spectra.hpp"

#include "transport/model/sum_across.hpp"
#include "transport/observables/summary.hpp"
#include "transport/observables/tables.hpp"

namespace findgf::transport {
namespace {

constexpr std::int64_t items_at_once = 1 << 18;

/// A run's records of the spectra, by energy and subsystem.
class StoredPoints {
 public:
  StoredPoints(const Problem& problem, const Checkpoints& checkpoints)
      : energies_(problem.request.energies),
        subsystems_(problem.subsystems().size()),
        files_(checkpoints.all_files()),
        places_(energies_.size() * subsystems_) {
    for (std::size_t file = 0; file < files_.size(); ++file) {
      RecordReader(files_[file], energies_).each_record([&](const Point& point, std::uint64_t offset) {
        if (point.kind != Point::spectrum) return;
        for (const double& energy : std::ranges::equal_range(energies_, point.energy.real()))
          places_.at((&energy - energies_.data()) * subsystems_ + point.subsystem) = {
              static_cast<std::int64_t>(file), offset};
      });
    }
    if (std::ranges::count(places_, -1, &Checkpoints::Place::file) == 0) return;
    throw Error(Failure::system,
                "some checkpoints cannot be read back: the output folder must be one that all ranks see");
  }

  Record read(std::size_t energy, std::size_t subsystem, const Share& share) {
    constexpr std::size_t most_open = 64;
    const auto [file, offset] = places_[energy * subsystems_ + subsystem];
    if (!open_.contains(file) && open_.size() >= most_open) open_.clear();
    return open_.try_emplace(file, files_[file], energies_).first->second.read(offset, share);
  }

 private:
  std::span<const double> energies_;
  std::size_t subsystems_;
  std::vector<std::filesystem::path> files_;
  std::vector<Checkpoints::Place> places_;
  std::map<std::int64_t, RecordReader> open_;
};

class SpectraWriter {
 public:
  SpectraWriter(Hdf5File& file, const Problem& problem, const Results& results,
                const Checkpoints& checkpoints)
      : file_(file),
        problem_(problem),
        stored_(problem, checkpoints),
        by_kpoint_(by_kpoint(problem)),
        is_swept_(!results.bias_points.empty()) {
    for (const Results& point : points_of(results))
      biases_.push_back(problem.state.reservoirs.with_mu(point.bias.mu));
    for (const Dataset* dataset : by_kpoint_) {
      std::vector<hsize_t> shape{problem.model.flavours.size(), problem.model.kpoints.size()};
      std::ranges::copy(dataset->shape(problem, results), std::back_inserter(shape));
      file.reserve<double>(name_of(*dataset), shape, dataset->units);
    }
  }

  void write(std::size_t energy) {
    if (!by_kpoint_.empty()) write_over_leads(energy);
    for (const Dataset* table : tables_of(problem_)) {
      const auto total = static_cast<std::int64_t>(table->shape(problem_, 1).back());
      for (std::int64_t first = 0; first < total; first += items_at_once)
        write_table(*table, energy, Stretch{first, first + items_at_once}.within({0, total}));
    }
  }

 private:
  static std::string name_of(const Dataset& dataset) { return std::string("by_kpoint/") + dataset.name; }

  /// At the place `first` on the leading axes, and then at one energy. `items` are of a table's last axis.
  void put(const std::string& name, const Dataset& dataset, std::vector<hsize_t> first, std::size_t energy,
           Stretch items, std::span<const double> values) {
    std::vector<hsize_t> counts(first.size(), 1);
    std::ranges::copy(dataset.shape(problem_, 1), std::back_inserter(counts));
    first.push_back(energy);
    first.resize(counts.size());
    if (dataset.table == nullptr) return file_.write_part(name, first, counts, values);
    std::tie(first.back(), counts.back()) = std::pair(items.first, items.size());
    file_.write_part<double>(name, first, counts,
                             transposed(values, items.size(), width_of(problem_, dataset)));
  }

  void put_by_kpoint(const Dataset& dataset, std::size_t subsystem, std::size_t energy, Stretch items,
                     std::span<const double> values) {
    if (std::ranges::count(by_kpoint_, &dataset) == 0) return;
    const Subsystem& own = problem_.subsystems()[subsystem];
    for (const int kpoint : own.kpoints)
      put(name_of(dataset), dataset, {hsize_t(own.flavour), hsize_t(kpoint)}, energy, items, values);
  }

  void write_over_leads(std::size_t energy) {
    for (std::size_t subsystem = 0; subsystem < problem_.subsystems().size(); ++subsystem) {
      const Record record = stored_.read(energy, subsystem, {});
      std::span<const double> rest = record.resolved;
      for (const Dataset* dataset : by_kpoint_) {
        if (dataset->member == &Results::transmission)
          put_by_kpoint(*dataset, subsystem, energy, {}, record.transmission);
        if (dataset->member == &Results::dos)
          put_by_kpoint(*dataset, subsystem, energy, {}, {&record.scalars.dos, 1});
        if (dataset->at_point == nullptr) continue;
        const std::size_t count = size_of(dataset->shape(problem_, 1));
        put_by_kpoint(*dataset, subsystem, energy, {}, rest.first(count));
        rest = rest.subspan(count);
      }
    }
  }

  void write_table(const Dataset& table, std::size_t energy, Stretch items) {
    Share share{};
    const Stretch numbers = share.*place_in_share(table) = items.times(width_of(problem_, table));
    for (std::size_t bias = 0; bias < biases_.size(); ++bias) {
      std::vector<double> sums(numbers.size());
      for (std::size_t subsystem = 0; subsystem < problem_.subsystems().size(); ++subsystem) {
        const Record record = stored_.read(energy, subsystem, share);
        add_to_table(problem_, table, biases_[bias], record, sums);
        if (bias == 0) put_by_kpoint(table, subsystem, energy, items, record.*table.table);
      }
      put(table.name, table, is_swept_ ? std::vector<hsize_t>{bias} : std::vector<hsize_t>(), energy, items,
          sums);
    }
  }

  Hdf5File& file_;
  const Problem& problem_;
  StoredPoints stored_;
  std::vector<const Dataset*> by_kpoint_;
  bool is_swept_;
  std::vector<Reservoirs> biases_;
};

}  // namespace

std::vector<const Dataset*> by_kpoint(const Problem& problem) {
  std::vector<const Dataset*> found;
  for (const Dataset& dataset : all_datasets()) {
    const bool is_spectrum = dataset.axes[0] == Axis::energy && !dataset.is_filled;
    if (problem.request.wanted.by_kpoint && is_spectrum && dataset.is_wanted(problem))
      found.push_back(&dataset);
  }
  return found;
}

void write_stored_spectra(Hdf5File& file, const Problem& problem, const Results& results,
                          const Checkpoints& checkpoints) {
  if (tables_of(problem).empty() && by_kpoint(problem).empty()) return;
  SpectraWriter writer(file, problem, results, checkpoints);
  for (std::size_t energy = 0; energy < problem.request.energies.size(); ++energy) writer.write(energy);
}

}  // namespace findgf::transport
