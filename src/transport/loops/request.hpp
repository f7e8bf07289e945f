#pragma once

// From what a job asks for to what can be worked out, and what is said of the rest.

#include "transport/model/problem.hpp"

namespace findgf::transport {

/// With no energies yet. A Calculator's job `may_change` those, so that they decide nothing.
Request request_of(const Model& model, const Job& job, bool may_change);

/// Names each observable that was asked for, and that a bias point's results lack.
void warn_of_missing(const Problem& problem, Results& point);

/// Throws past the limit of the spectra's points.
void require_few_points(std::size_t energies, std::size_t subsystems);

}  // namespace findgf::transport
