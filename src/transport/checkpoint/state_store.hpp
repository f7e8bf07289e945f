#pragma once

// The checkpoints of self-consistent loops: see docs/checkpoints.md.

#include "io/report.hpp"
#include "transport/checkpoint/fingerprint.hpp"

namespace findgf::transport {

/// Keeps named states, each of which replaces the one before whole or not at all. Every call is collective.
class StateStore {
 public:
  /// Keeps nothing.
  explicit StateStore(const Communicator& all) : all_(all) {}
  /// In the output folder. `old` are the fingerprints that format 1 has for the same job.
  StateStore(const Communicator& all, const RunOptions& options, Fingerprints fingerprints, Fingerprints old);
  [[nodiscard]] bool keeps_states() const { return !folder_.empty(); }
  /// Refuses to resume if all states there are of other devices.
  void require_own() const;
  /// The same, for the states of one bias.
  [[nodiscard]] StateStore at(const Bias& bias) const;

  /// The same, for the states that one group of ranks has. Its calls are collective over that alone.
  [[nodiscard]] StateStore on(const Communicator& group) const {
    StateStore store(group);
    std::tie(store.folder_, store.prefixes_, store.jobs_, store.resumes_) =
        std::tie(folder_, prefixes_, jobs_, resumes_);
    return store;
  }

  /// A rank's part of a row-major table.
  template <class T>
  struct Block {
    Stretch rows;
    Stretch columns;
    std::span<T> values;
  };
  void save(const std::string& name, const io::Json& facts,
            std::span<const Block<const double>> tables) const;

  struct Found {
    io::Json facts;
    std::filesystem::path path;
    bool is_old;
  };
  /// If the run resumes and there is a sound one. A damaged one gets a note, as does one of format 1.
  std::optional<Found> find(const std::string& name, std::vector<std::string>& notes) const;
  /// The blocks need not be those that were saved.
  void load(const Found& state, std::span<const Block<double>> tables) const;

  /// Of any job's state; nothing if it is damaged. For one process.
  static std::optional<io::Json> facts_of(const std::filesystem::path& path);

  /// What finished results must have been saved with.
  [[nodiscard]] std::uint64_t job(bool is_old = false) const { return jobs_[is_old ? 1 : 0]; }

 private:
  [[nodiscard]] std::filesystem::path path_of(const std::string& name, bool is_old = false) const;

  const Communicator& all_;
  std::filesystem::path folder_;
  std::array<std::string, 2> prefixes_;  // the present one and the old one, as in the next
  std::array<std::uint64_t, 2> jobs_{};
  bool resumes_ = false;
};

}  // namespace findgf::transport
