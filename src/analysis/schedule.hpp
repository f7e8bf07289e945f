#pragma once

#include "analysis/cost.hpp"

namespace findgf::analysis {

/// Steps [first, end) that one thread runs in turn. Only the last one's block leaves the task.
struct Task {
  int first = 0;
  int end = 0;
  int width = 1;         ///< the threads that its fronts are cut for
  bool talks = false;    ///< to other ranks, which only the calling thread may do, in the plan's order
  double remaining = 0;  ///< from its start to the end of a forward pass, if all went in proportion
  std::vector<int> before{};
  std::vector<int> after{};
};

/// In multiply-adds, with each front's overhead.
double work_of(std::span<const Step> steps);
/// How many of so many threads have enough to do in this much work.
int threads_worth(double work, int threads);

/// Each step's share of its rank's threads, which are divided among subtrees in proportion to their work.
std::vector<double> shares_of_threads(std::span<const Step> steps, int threads);

/// A rank's steps as small subtrees, and single steps above those.
std::vector<Task> tasks_of(std::span<const Step> steps, int threads);

}  // namespace findgf::analysis
