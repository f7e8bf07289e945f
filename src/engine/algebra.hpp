#pragma once

#include "analysis/plan.hpp"
#include "parallel/block_exchange.hpp"
#include "parallel/shared_algebra.hpp"

namespace findgf::engine {

using analysis::Entry;
using dense::ExtendAddMap;
using dense::Form;
using dense::IndexRun;
using dense::Op;
using dense::Part;
using parallel::Block;
using parallel::Descriptor;
using parallel::Layout;
using parallel::OwningMatrix;
using parallel::View;
namespace shared = parallel::shared;
using shared::Mapped;

/// The operations of a step, so that it is written once for local and for shared fronts. All operands of a
/// call have one layout.
class Algebra {
 public:
  explicit Algebra(const dense::KernelTable& table) : kernels_(table) {}

  dense::Kernels& kernels() { return kernels_; }
  dense::Arena& workspace() { return kernels_.workspace(); }

  OwningMatrix make(int rows, int cols, Layout layout, bool real = false) {
    return {workspace(), {rows, cols, layout, real}};
  }

  void multiply(const View& c, dense::Update update, const View& a, Op op_a, const View& b, Op op_b) {
    if (c.is_shared()) return shared::multiply(kernels_, c, update, a, op_a, b, op_b);
    kernels_.multiply(c, update, a, op_a, b, op_b);
  }
  void multiply(const View& c, dense::Update update, const View& a, const View& b) {
    multiply(c, update, a, dense::plain, b, dense::plain);
  }

  void fill_zero(const View& target, Part part = Part::whole) {
    if (target.is_shared()) return shared::fill_zero(kernels_, target, part);
    kernels_.fill_zero(target, part);
  }

  void copy(const View& target, const View& source, double sign = 1, Part part = Part::whole) {
    if (target.is_shared()) return shared::copy(kernels_, target, source, sign, dense::plain, part);
    kernels_.copy(target, source, sign, part);
  }

  void transpose(const View& target, const View& source, Op op) {
    if (target.is_shared()) return shared::copy(kernels_, target, source, 1, op);
    kernels_.transpose(target, source, op);
  }

  void mirror(const View& target, Form form) {
    if (target.is_shared()) return shared::mirror(kernels_, target, form);
    kernels_.mirror(target, form);
  }

  /// The extend-add: front ← the sum of the blocks that list(add) passes to add(block, runs). May fill in
  /// their upper triangles.
  template <class List>
  void assemble(const View& front, Form form, Mapped mapped, List list) {
    if (front.is_shared()) {
      std::vector<shared::MappedBlock> blocks;
      list([&](const Block& block, ExtendAddMap runs) {
        block.parts ? blocks.emplace_back(*block.parts, runs) : blocks.emplace_back(block.view, runs);
      });
      return shared::assemble(kernels_, front, blocks, form, mapped);
    }
    addends_.clear();
    list([&](const Block& block, ExtendAddMap runs) { addends_.push_back({block.view, runs}); });
    if (mapped == Mapped::both) return kernels_.assemble(front, addends_, form);
    std::fill_n(front.re, Descriptor(front.rows, front.cols, {}).doubles(), 0.0);
    for (const auto& [block, runs] : addends_) {
      for (const IndexRun& run : runs) {
        for (int j = 0; j < run.length; ++j) {
          kernels_.table().scale_column(front.block(0, run.to + j, front.rows, 1),
                                        block.block(0, run.from + j, front.rows, 1), 1, /*accumulate=*/true);
        }
      }
    }
  }

  /// block(from, from) ← front(to, to). A shared front has to be whole, and then the block is too.
  void gather(const View& block, const View& front, ExtendAddMap runs, Form form, Mapped mapped) {
    if (front.is_shared()) {
      if (runs.size() == 1 && runs[0].length == front.cols) return copy(block, front);
      const shared::MappedBlock target(block, runs);
      return shared::gather(kernels_, front, {&target, 1}, mapped);
    }
    if (mapped == Mapped::both) return kernels_.gather(block, front, runs, form);
    // Both have the same padding, so a run of columns is one stretch of memory.
    for (const IndexRun& run : runs) {
      std::copy_n(front.re + run.to * front.ld, run.length * front.ld, block.re + run.from * block.ld);
      std::copy_n(front.im + run.to * front.ld, run.length * front.ld, block.im + run.from * block.ld);
    }
  }

  int gauss_jordan(const View& front, int candidates, const dense::PivotRule& rule, dense::Keep keep,
                   std::vector<int>& position) {
    if (front.is_shared()) return shared::gauss_jordan(kernels_, front, candidates, rule, keep, position);
    return dense::gauss_jordan(kernels_, front, candidates, rule, keep, position);
  }

  /// list(add) calls add(row, col, value) for the entries that this rank has to add.
  template <class List>
  static void add_entries(const View& front, List list) {
    if (!front.is_shared()) {
      const dense::Matrix local = front;
      return list([&](int row, int col, Complex value) { local.add(row, col, value); });
    }
    std::vector<shared::Triple> triples;
    list([&](int row, int col, Complex value) { triples.push_back({row, col, value}); });
    shared::add_entries(front, triples);
  }

  /// list(read) calls read(row, col) for the entries that this rank wants. For a shared front it is called
  /// twice, and the first time reads zeros.
  template <class List>
  static void read_entries(const View& front, Form form, List list) {
    if (!front.is_shared()) {
      const dense::Matrix local = front;
      return list([&](int row, int col) { return local.entry(row, col, form); });
    }
    std::vector<shared::Triple> triples;
    list([&](int row, int col) { return triples.emplace_back(shared::Triple{row, col, 0}).value; });
    shared::read_entries(front, triples);
    auto next = triples.begin();
    list([&](int, int) { return next++->value; });
  }

 private:
  dense::Kernels kernels_;
  std::vector<dense::Addend> addends_;
};

}  // namespace findgf::engine
