// Moves between a block and a front, compiled once for each instruction set by vector_kernels.cpp.

namespace findgf::dense::HWY_NAMESPACE {

/// target ← combine(target, source), entry by entry. For short runs the columns are the inner loop: this way
/// a mask is made once and branches are predictable.
template <bool IsComplex, class Combine>
HWY_INLINE void combine_blocks(const Matrix& target, const Matrix& source, Combine combine) {
  constexpr int long_column = 40;
  if (source.rows >= long_column) {
    const auto column = [&](double* to, const double* from) HWY_ATTR {
      const auto ask = [&](int i) HWY_ATTR {
        ask_ahead(to + i, target.ld);
        ask_ahead(from + i, source.ld);
      };
      each_vector(source.rows, ask,
                  [&](int i, auto store) HWY_ATTR { store(combine(to + i, from + i), to + i); });
    };
    for (int j = 0; j < source.cols; ++j) {
      column(target.re + j * target.ld, source.re + j * source.ld);
      if constexpr (IsComplex) column(target.im + j * target.ld, source.im + j * source.ld);
    }
    return;
  }
  const auto row = [&](int i, auto store) HWY_ATTR {
    std::ptrdiff_t to = i;
    std::ptrdiff_t from = i;
    for (int j = 0; j < source.cols; ++j, to += target.ld, from += source.ld) {
      store(combine(target.re + to, source.re + from), target.re + to);
      if constexpr (IsComplex) store(combine(target.im + to, source.im + from), target.im + to);
    }
  };
  int i = 0;
  for (; i + lanes <= source.rows; i += lanes)
    row(i, [](Vec value, double* at) HWY_ATTR { hn::StoreU(value, tag, at); });
  if (i == source.rows) return;
  const Mask last = hn::FirstN(tag, source.rows - i);
  row(i, [&](Vec value, double* at) HWY_ATTR { store_masked(value, last, at); });
}

/// Calls visit(rows, cols) for the pairs of runs that a form stores, as far as their columns go to the
/// front's [first, end). One on the diagonal spills into the upper triangle.
template <class Visit>
HWY_INLINE void each_pair_of_runs(ExtendAddMap runs, Form form, int first, int end, Visit visit) {
  const bool lower = form != Form::general;
  for (std::size_t c = 0; c < runs.size(); ++c) {
    const int skipped = std::max(0, first - runs[c].to);
    const IndexRun rest{runs[c].from + skipped, runs[c].to + skipped, runs[c].length - skipped};
    const IndexRun cols{rest.from, rest.to, std::min(rest.length, end - rest.to)};
    if (cols.length <= 0) continue;
    for (std::size_t r = lower ? c : 0; r < runs.size(); ++r) visit(lower && r == c ? rest : runs[r], cols);
  }
}

/// What crosses the diagonal lands in columns before the band.
template <bool IsComplex>
void add_band(const Matrix front, const Addend addend, Form form, int first, int end) {
  each_pair_of_runs(addend.runs, form, first, end, [&](IndexRun rows, IndexRun cols) HWY_ATTR {
    const Matrix source = addend.block.block(rows.from, cols.from, rows.length, cols.length);
    if (form == Form::general || rows.to >= cols.to) {
      return combine_blocks<IsComplex>(front.block(rows.to, cols.to, rows.length, cols.length), source,
                                       [](const double* to, const double* from)
                                           HWY_ATTR { return hn::LoadU(tag, to) + hn::LoadU(tag, from); });
    }
    for (int j = 0; j < cols.length; ++j) {
      for (int i = 0; i < rows.length; ++i)
        front.add(cols.to + j, rows.to + i, reflected(source(i, j), form));
    }
  });
}

/// A band of columns at a time, so that the front passes through the cache once.
inline void assemble(const Matrix& front, std::span<const Addend> addends, Form form, int first, int last) {
  constexpr int band = 16;
  for (; first < last; first += band) {
    const int end = std::min(last, first + band);
    const int top = form == Form::general ? 0 : first;
    const Matrix f = front;
    for (std::ptrdiff_t j = first; j < end; ++j) {
      for (std::ptrdiff_t at = top + j * f.ld; at < f.rows + j * f.ld; at += line_doubles) {
        for (double* plane : {f.re, f.is_real() ? f.re : f.im}) {
          ask_ahead(plane + at, f.ld);
          FINDGF_UNROLL for (int v = 0; v < line_doubles; v += lanes)
              hn::StoreU(hn::Zero(tag), tag, plane + at + v);
        }
      }
    }
    for (const Addend& addend : addends) {
      (addend.block.is_real() ? add_band<false> : add_band<true>)(front, addend, form, first, end);
    }
  }
}

inline void gather(const Matrix& block, const Matrix& front, ExtendAddMap runs, Form form, int first,
                   int end) {
  const Matrix from = front;
  const Matrix to = block;
  // A few columns at a time, so that each is finished while its lines and pages are at hand.
  const int band = to.rows > 128 ? 8 : to.rows > 32 ? 16 : from.cols;
  for (; first < end; first += band) {
    each_pair_of_runs(
        runs, form, first, std::min(end, first + band), [&](IndexRun rows, IndexRun cols) HWY_ATTR {
          const Matrix target = to.block(rows.from, cols.from, rows.length, cols.length);
          if (form == Form::general || rows.to >= cols.to) {
            return combine_blocks<true>(target, from.block(rows.to, cols.to, rows.length, cols.length),
                                        [](const double*, const double* at)
                                            HWY_ATTR { return hn::LoadU(tag, at); });
          }
          for (int j = 0; j < cols.length; ++j) {
            for (int i = 0; i < rows.length; ++i)
              target.set(i, j, from.entry(rows.to + i, cols.to + j, form));
          }
        });
  }
}

}  // namespace findgf::dense::HWY_NAMESPACE
