#pragma once

#include <findgf/transport.hpp>

namespace findgf::cli {

/// Prints the notes, the main results and the warnings.
void summarise(const transport::Job& job, const transport::Results& results, const std::string& output,
               double seconds);
/// Throws a numerical Error if a bias point has not converged.
void require_convergence(const transport::Results& results);

}  // namespace findgf::cli
