#pragma once

namespace findgf::analysis {

/// What a step's time is made of, on a core of `nominal_rate`. They are fitted to replayed runs of 2D and 3D
/// devices on 1 to 64 ranks. `jobs/fit` fits them again, and prints these lines.
struct StepCosts {
  // On one rank: a factor on the arithmetic, and then seconds in each pass over the front.
  double local_arithmetic = 1.1;
  double local_front = 0.47e-6;
  double local_front_entry = 2.1e-9;
  double local_panel_entry = 0.64e-9;
  double local_column_entry = 0.8e-9;
  // The same on a process grid, for a rank's own entries.
  double shared_arithmetic = 1.15;
  double shared_matrix_entry = 14e-9;
  double shared_front_entry = 7.5e-9;
  double shared_panel_entry = 0.6e-9;
  double shared_column_entry = 16e-9;
  double shared_pivot = 6e-6;
  double shared_agreement = 35e-6;
  // And what a rank then waits for.
  double network_arithmetic = 0.04;
  double network_front_entry = 1.1e-9;
  double network_panel_entry = 0.7e-9;
  double network_agreement = 35e-6;
  // A real front's arithmetic and entries, over a complex one's.
  double real_arithmetic = 0.3;
  double real_entry = 0.53;
  // For G< by columns: one's product on a pair; finding them, for each pair of Σ< and, on ranks, for each
  // column.
  double column_pair = 0.4e-9;
  double low_rank_pair = 230e-9;
  double low_rank_column = 35e-6;
  // Once in a solve: taking a pair's values in, checking its result and handing it out.
  double pair = 50e-9;
};

}  // namespace findgf::analysis
