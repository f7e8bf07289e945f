#pragma once

#include "transport/green/point.hpp"

namespace findgf::transport {

Needs needs_of(const Problem& problem, Point::Kind kind);
/// What a system must be analysed for, to serve this problem at any bias and any that wants less.
Needs most_needs_of(const Problem& problem);
/// The leads' occupations in each part of a point's G<.
std::vector<std::vector<double>> fillings_at(const Problem& problem, const Point& point);

}  // namespace findgf::transport
