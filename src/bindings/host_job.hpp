#pragma once

#include "transport/files/host_matrices.hpp"
#include "transport/model/elements.hpp"
#include "transport/model/hash.hpp"

namespace findgf::c {

inline transport::Hash hash_of(const std::string& text) {
  transport::Hash hash;
  hash.add<char>(text);
  return hash;
}

/// A job that a host gives piece by piece, and a Calculator for it that is made anew only when it must be.
/// Every call is collective, inside comm.together().
class HostJob {
 public:
  explicit HostJob(const parallel::Communicator& comm) : comm_(comm) {}

  void set_keys(std::filesystem::path file, std::string text);
  /// Its indices count from 0.
  void set_pattern(const std::string& name, transport::HostMatrices::Matrix matrix);
  void set_values(const std::string& name, std::span<const Complex> values);
  [[nodiscard]] const transport::RunOptions& options() const { return options_; }
  void set_options(transport::RunOptions options);

  void set_potential(std::span<const double> on_orbitals, std::span<const double> on_leads);
  void set_chemical_potentials(std::span<const double> mu);
  void evaluate(std::span<const double> energies);

  std::optional<transport::Results> results;  ///< of the last evaluation, in shares
  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] Index listed_size() const { return listed_size_; }
  /// This rank's, of a matrix that is the device's H or S.
  [[nodiscard]] std::vector<transport::MatrixEntry> positions_of(const std::string& name) const;

 private:
  struct Potential {
    std::vector<double> on_orbitals;
    std::vector<std::vector<double>> on_leads;
  };
  void apply(const Potential& potential, transport::Calculator& calculator) const;
  bool takes_hamiltonian(const transport::Job& job);
  transport::Calculator& calculator();

  const parallel::Communicator& comm_;
  std::filesystem::path file_;
  std::optional<std::string> keys_;
  transport::HostMatrices matrices_;
  transport::RunOptions options_;
  std::optional<Potential> potential_;
  std::optional<std::vector<double>> mu_;

  std::optional<transport::Calculator> calculator_;
  std::set<std::string> changed_;  // the matrices whose values it has not seen
  Index size_ = 0;
  Index listed_size_ = 0;
  std::vector<double> energies_;
  std::vector<std::string> notes_;
};

}  // namespace findgf::c
