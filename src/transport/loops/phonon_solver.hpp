#pragma once

#include "transport/evaluator/spectrum_floor.hpp"
#include "transport/loops/journal.hpp"
#include "transport/loops/ladder_domain.hpp"

namespace findgf::transport {

/// A device's phonons, as its ladders take them.
struct PhononModel {
  /// Throws unless they suit the problem's own energies, or else an integration to this tolerance.
  PhononModel(const Problem& problem, double tolerance);

  std::vector<std::string> notes;
  PhononModes modes;
  double least_width;  ///< see LadderRules
  double tail;         ///< see Reach; what usually does
};

/// Solves a device with phonons at one bias, for one potential after another. Every call is collective.
class PhononSolver {
 public:
  PhononSolver(const Communicator& all, const Problem& problem, PhononModel model, Evaluator& evaluator,
               SpectrumFloor& floor);

  /// Whether it has the bias and the kind of integral of the first.
  [[nodiscard]] bool suits(const Problem& problem) const;
  /// The integrals, and on a job's own grid its spectra.
  Results solve(const Problem& problem, Journal journal);
  /// Adds the rest to the results of the last problem.
  void complete(const Problem& problem, Journal journal, Results& results);

 private:
  Stage stage_of(const Problem& problem, Journal& journal, Results& results);
  void integrate_ladders(const Stage& stage);
  void sweep_spectra(const Stage& stage);
  void sweep_own_grid(const Stage& stage);
  void judge_least_width(const Problem& problem, const Progress& progress, Results& results) const;
  void add_thermoelectric(const Problem& problem, const Progress& progress, Results& results) const;

  const Communicator& all_;
  PhononModel model_;
  Evaluator& evaluator_;
  SpectrumFloor& floor_;
  Reservoirs bias_;
  std::optional<std::vector<double>> own_grid_;
  Ladders ladders_;
  Reach reach_;
};

}  // namespace findgf::transport
