#include "transport/checkpoint/checkpoints.hpp"

#include <fmt/format.h>

#include "parallel/archive.hpp"
#include "transport/checkpoint/old_fingerprints.hpp"
#include "transport/model/hash.hpp"

namespace findgf::transport {

Checkpoints::Checkpoints(const Communicator& all, const Problem& problem, const RunOptions& options,
                         Fingerprints fingerprints, std::span<const int> modes,
                         std::vector<std::string>& notes)
    : all_(all),
      output_(options.output),
      resumes_(options.resume),
      of_problem_(fingerprints),
      parts_(problem.request.parts()),
      energies_(problem.request.energies) {
  open(problem, modes, notes);
}

void Checkpoints::turn_to(const Problem& problem, std::span<const int> modes) {
  sync();
  if (folder_) earlier_.push_back(std::move(*folder_));
  places_.clear();
  reader_.reset();
  writer_.reset();
  std::vector<std::string> said_before;
  open(problem, modes, said_before);
}

void Checkpoints::open(const Problem& problem, std::span<const int> modes, std::vector<std::string>& notes) {
  const auto with_modes = [&](std::uint64_t value) {
    Hash hash(value);
    hash.add(modes);
    return modes.empty() ? value : hash.value();
  };
  fingerprints_.device = with_modes(of_problem_.device);
  fingerprints_.job = with_modes(of_problem_.job);
  // The old formats have only points that are made for one bias. Their fingerprints take a while.
  const bool may_be_old =
      problem.request.feeders.empty() && all_.any(all_.is_root() && CheckpointFolder::has_old_files(output_));
  const Fingerprints old = may_be_old ? old_fingerprints(all_, problem) : fingerprints_;
  std::vector<std::vector<std::string>> files_and_notes(2);
  if (all_.is_root()) {
    const CheckpointFolder& folder = folder_.emplace(output_, fingerprints_, old, resumes_);
    if (earlier_.empty()) folder.require_own();
    run_ = folder.run();
    if (const std::optional<std::string> note = folder.note_on_others()) files_and_notes[1].push_back(*note);
    for (const std::filesystem::path& path : folder.files()) {
      RecordReader reader(path, energies_);
      // Format 1 has nothing from which to get the density's share in the leads.
      if (reader.format() == 1 && problem.model.overlaps_leads && problem.request.wanted.density) continue;
      if (reader.is_old()) files_and_notes[1].emplace_back(old_checkpoints_note);
      const std::int64_t file = std::ssize(files_and_notes[0]);
      files_and_notes[0].push_back(path.string());
      const int damaged = reader.each_record([&](const Point& point, std::uint64_t offset) {
        places_.try_emplace(point, Place{file, offset});
      });
      if (damaged == 0) continue;
      files_and_notes[1].push_back(fmt::format(
          "{} is damaged in {} place{}; the energies there are computed again, and the rest is used",
          path.string(), damaged, damaged == 1 ? "" : "s"));
    }
  }
  std::string packed = parallel::pack(files_and_notes);
  all_.broadcast(packed);
  parallel::unpack(packed, files_and_notes);
  files_ = std::move(files_and_notes[0]);
  notes.insert(notes.end(), files_and_notes[1].begin(), files_and_notes[1].end());
  run_ = all_.reduced(run_, MPI_MAX);
}

std::vector<Checkpoints::Place> Checkpoints::locate(std::span<const Point> points) const {
  std::vector<Place> found(points.size());
  if (files_.empty()) return found;
  for (std::size_t k = 0; k < points.size(); ++k) {
    if (const auto place = places_.find(points[k]); place != places_.end()) found[k] = place->second;
  }
  all_.broadcast(found);
  return found;
}

Record Checkpoints::read(const Place& place, const Share& share) {
  if (!reader_ || file_being_read_ != place.file) reader_.emplace(files_[place.file], energies_);
  file_being_read_ = place.file;
  return reader_->read(place.offset, share);
}

void Checkpoints::append(const Communicator& group, int number, const Record& record) {
  if (!writer_)
    writer_.emplace(group, CheckpointFolder::file_of(output_, run_, number), fingerprints_, parts_);
  writer_->append(record);
}

void Checkpoints::sync() {
  if (writer_) writer_->sync();
}

std::vector<std::filesystem::path> Checkpoints::all_files() const {
  return folder_ ? folder_->files() : std::vector<std::filesystem::path>();
}

void Checkpoints::finish() const {
  if (folder_) folder_->finish(earlier_);
}

}  // namespace findgf::transport
