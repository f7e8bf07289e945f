#pragma once

// Operations on shared matrices. Each is collective over their grid, and is to be called inside its
// communicator's together().

#include "dense/gauss_jordan.hpp"
#include "dense/kernels.hpp"
#include "parallel/view.hpp"

namespace findgf::parallel::shared {

using dense::Kernels;
using dense::Part;

/// By our own kernels, or by PBLAS if the layout is ScaLAPACK's. Both operands are stored whole.
void multiply(Kernels& kernels, const View& c, dense::Update update, const View& a, dense::Op op_a,
              const View& b, dense::Op op_b);
/// The update of `c`'s local part that stands for `update` of all of it.
dense::Update local_update(const View& c, dense::Update update);

/// Neither this nor a copy between matrices that are distributed alike communicates.
void fill_zero(Kernels& kernels, const View& target, Part part = Part::whole);
/// target ← sign·op(source), at least in `part`.
void copy(Kernels& kernels, const View& target, const View& source, double sign = 1,
          dense::Op op = dense::plain, Part part = Part::whole);
void copy_local_part(Kernels& kernels, const dense::Matrix& target, const View& source, double sign,
                     Part part);
void mirror(Kernels& kernels, const View& target, dense::Form form);

/// A block with its place in a front: block(from, from) is front(to, to).
struct MappedBlock {
  MappedBlock(const View& block, ExtendAddMap block_runs);
  MappedBlock(const Parts& block, ExtendAddMap block_runs);

  Distribution distribution;
  std::vector<dense::Matrix> parts;  ///< that this rank holds
  ExtendAddMap runs;
  bool lower = false;  ///< for gather(): only its lower triangle is wanted
};
/// Whether `runs` map rows and columns, or the columns alone.
enum class Mapped { both, columns };

/// The extend-add: front ← the sum of the blocks, one of which may be the front itself. Unless the form is
/// general, all are lower triangles.
void assemble(Kernels& kernels, const View& front, std::span<const MappedBlock> blocks, dense::Form form,
              Mapped mapped = Mapped::both);
/// Copies the blocks out of a front that is stored whole.
void gather(Kernels& kernels, const View& front, std::span<const MappedBlock> blocks, Mapped mapped);

struct Triple {
  int row;
  int col;
  Complex value;
};
/// Each rank may name any entries.
void add_entries(const View& target, std::span<const Triple> entries);
void read_entries(const View& source, std::span<Triple> entries);
/// Copies the columns that this rank names, in ascending order, to the same columns of `target`.
void read_columns(Kernels& kernels, const dense::Matrix& target, const View& source,
                  std::span<const int> cols);

/// As dense::gauss_jordan().
int gauss_jordan(Kernels& kernels, const View& front, int candidates, const dense::PivotRule& rule,
                 dense::Keep keep, std::vector<int>& position);

}  // namespace findgf::parallel::shared
