#pragma once

#include <map>

#include "transport/checkpoint/checkpoint_folder.hpp"

namespace findgf::transport {

/// A run's finished points, by the point.
class Checkpoints {
 public:
  /// With `resume`, finds the records of earlier runs, and adds `notes` on what it finds. The folder must be
  /// locked. The records are those of so many `modes`. Collective, as is the next.
  Checkpoints(const Communicator& all, const Problem& problem, const RunOptions& options,
              Fingerprints fingerprints, std::span<const int> modes, std::vector<std::string>& notes);
  /// Goes on with the records of other modes.
  void turn_to(const Problem& problem, std::span<const int> modes);

  /// No file has been taken over.
  [[nodiscard]] bool is_new() const { return files_.empty(); }

  struct Place {
    std::int64_t file = -1;  ///< none if the point is still to be solved
    std::uint64_t offset = 0;
  };
  /// Collective.
  [[nodiscard]] std::vector<Place> locate(std::span<const Point> points) const;
  Record read(const Place& place, const Share& share);

  /// To the file of the group with this number. This and the next are collective over it.
  void append(const Communicator& group, int number, const Record& record);
  void sync();

  // The rest is for the first rank.

  /// This run's, and those taken over.
  [[nodiscard]] std::vector<std::filesystem::path> all_files() const;
  void finish() const;

 private:
  void open(const Problem& problem, std::span<const int> modes, std::vector<std::string>& notes);

  const Communicator& all_;
  std::filesystem::path output_;
  bool resumes_;
  Fingerprints of_problem_;
  Fingerprints fingerprints_{};            // with the modes
  std::vector<CheckpointFolder> earlier_;  // of fewer modes
  std::size_t parts_;
  std::vector<double> energies_;
  int run_ = 0;
  std::vector<std::string> files_;          // taken over
  std::optional<CheckpointFolder> folder_;  // on the first rank, as is the next
  std::map<Point, Place> places_;
  std::optional<RecordReader> reader_;
  std::int64_t file_being_read_ = -1;
  std::optional<RecordWriter> writer_;
};

}  // namespace findgf::transport
