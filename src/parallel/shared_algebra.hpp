#pragma once

// Operations on shared matrices. Each is collective over their grid and throws on all of its ranks or none.

#include "dense/kernels.hpp"
#include "dense/sweep.hpp"
#include "parallel/view.hpp"

namespace findgf::parallel::shared {

using dense::Kernels;

void multiply(Kernels& kernels, const View& c, dense::Update update, const View& a, dense::Op op_a,
              const View& b, dense::Op op_b);
/// c ← c + sign·a·op(b), where every rank has all of c and a.
void multiply_replicated(Kernels& kernels, const dense::Matrix& c, double sign, const dense::Matrix& a,
                         const View& b, dense::Op op_b);

void fill_zero(const View& target);
/// target ← sign·op(source).
void copy(const View& target, const View& source, double sign, dense::Op op = dense::plain);
void mirror(Kernels& kernels, const View& target, dense::Form form);

/// target(to, to) += source(from, from), or ← if not `accumulate`.
void remap(Kernels& kernels, const View& target, const View& source, std::span<const Run> runs,
           bool accumulate);

struct Triple {
  int row;
  int col;
  Complex value;
};
/// Each rank may name any entries.
void add_entries(const View& target, std::span<const Triple> entries);
void read_entries(const View& source, std::span<Triple> entries);

/// target ← source⁻¹ by LU. Throws dense::SingularPivot.
void invert(Kernels& kernels, const View& target, const View& source);

/// As dense::sweep().
int sweep(Kernels& kernels, const View& front, int candidates, const dense::PivotRule& rule, dense::Keep keep,
          std::vector<int>& position);

}  // namespace findgf::parallel::shared
