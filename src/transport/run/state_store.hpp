#pragma once

// The checkpoints of self-consistent loops: see docs/checkpoints.md.

#include "io/report.hpp"
#include "transport/model/fingerprint.hpp"

namespace findgf::transport {

/// Keeps named states, each of which replaces the one before whole or not at all. Every call is collective.
class StateStore {
 public:
  /// With no output folder it keeps nothing. Refuses to resume if all states there are of other devices.
  StateStore(const Communicator& all, const RunOptions& options, std::uint64_t device);
  /// The same, for the states of one bias.
  [[nodiscard]] StateStore at(const Bias& bias) const;

  /// A rank's part of a row-major table.
  template <class T>
  struct Block {
    Stretch rows;
    Stretch columns;
    std::span<T> values;
  };
  void save(const std::string& name, const io::Json& facts,
            std::span<const Block<const double>> tables) const;

  /// The facts of a state, if the run resumes and there is a sound one. A damaged one gets a note.
  std::optional<io::Json> find(const std::string& name, std::vector<std::string>& notes) const;
  /// Of a state that has been found. The blocks need not be those that were saved.
  void load(const std::string& name, std::span<const Block<double>> tables) const;
  void remove(const std::string& name) const;

 private:
  [[nodiscard]] std::filesystem::path path_of(const std::string& name) const;

  const Communicator& all_;
  std::filesystem::path folder_;
  std::string prefix_;
  bool resumes_;
};

}  // namespace findgf::transport
