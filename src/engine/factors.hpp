#pragma once

#include <atomic>
#include <memory>

#include "dense/store.hpp"
#include "engine/algebra.hpp"
#include "engine/pair_values.hpp"

namespace findgf::engine {

using analysis::Step;

/// Where a step's nodes are in its front, once some have been delayed.
struct Reordering {
  bool active = false;
  int incoming = 0;           ///< delayed nodes of the inputs, which come first
  std::vector<int> position;  ///< of each candidate after the elimination; empty if none has moved
  std::vector<std::vector<IndexRun>> runs;  ///< of each input, its delayed nodes included

  [[nodiscard]] int moved(int place) const {
    return place < static_cast<int>(position.size()) ? position[place] : place;
  }
};

/// What the elimination of one step leaves for the later passes.
struct StepFactor {
  int size = 0;
  int eliminated = 0;
  int without_pivot = 0;   ///< of a last step: so many nodes at its end have been inverted by LU
  bool is_packed = false;  ///< `inverse` has only the lower triangle, column after column
  View inverse;            ///< D = F_SS⁻¹
  View multipliers;        ///< 𝓛
  View x;                  ///< X = D F_SB, for a general A
  std::unique_ptr<Reordering> reordering;
  dense::PivotTally pivots;  ///< unless the step repeats others' work, or a block method has taken them

  [[nodiscard]] int kept() const { return size - eliminated; }
  [[nodiscard]] bool is_reordered() const { return reordering && reordering->active; }
  [[nodiscard]] ExtendAddMap runs(const Step& step, std::size_t input) const {
    return is_reordered() ? reordering->runs[input] : step.inputs[input].runs;
  }

  /// Copies D, at least in `part`.
  void copy_inverse(Algebra& algebra, const View& target, Form form, Part part) const {
    if (!is_packed) return algebra.copy(target, inverse, 1, target.is_shared() ? Part::whole : part);
    algebra.kernels().unpack(target, inverse);
    if (part == Part::whole) algebra.mirror(target, form);
  }

  /// D as an operand, which may be made in `room`.
  const View& whole_inverse(Algebra& algebra, Form form, OwningMatrix& room) const {
    if (!is_packed) return inverse;
    room = algebra.make(eliminated, eliminated, {}, inverse.is_real());
    copy_inverse(algebra, room, form, Part::whole);
    return room;
  }

  /// Calls visit(pair, row, col) with the entries' places as they have turned out.
  template <class Visit>
  void each(std::span<const Entry> entries, Visit visit) const {
    if (!is_reordered()) {
      for (const Entry& entry : entries) visit(entry.pair, entry.row, entry.col);
      return;
    }
    const Reordering& order = *reordering;
    for (const Entry& entry : entries) {
      visit(entry.pair, order.moved(order.incoming + entry.row), order.moved(order.incoming + entry.col));
    }
  }
};

/// A rank's part of a factorisation.
struct Factors {
  Form form = Form::general;
  std::vector<StepFactor> steps;
  dense::Store store;
  std::atomic<std::int64_t> delayed_pivots = 0;
  std::atomic<std::int64_t> merge_fallbacks = 0;

  /// X is x_op() of x(): a symmetric A keeps only 𝓛.
  [[nodiscard]] const View& x(const StepFactor& step) const {
    return form == Form::general ? step.x : step.multipliers;
  }
  [[nodiscard]] Op x_op() const { return form == Form::general ? dense::plain : dense::reflection(form); }
};

}  // namespace findgf::engine
