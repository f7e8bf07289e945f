// Vectors of complex numbers, compiled once for each instruction set by block_kernels.cpp.

namespace findgf::dense::HWY_NAMESPACE {

struct Vecs {
  // A constructor that the compiler writes would lack the instruction set.
  HWY_INLINE Vecs() {}  // NOLINT(modernize-use-equals-default)
  HWY_INLINE Vecs(Vec real, Vec imaginary) : re(real), im(imaginary) {}

  Vec re;
  Vec im;
};

HWY_INLINE Vecs product(Vecs x, Vecs y) {
  return {hn::NegMulAdd(x.im, y.im, x.re * y.re), hn::MulAdd(x.im, y.re, x.re * y.im)};
}
HWY_INLINE Vecs sum_of(Vecs x, Vecs y) {
  return {x.re + y.re, x.im + y.im};
}
HWY_INLINE Vec size_of(Vecs x) {
  return hn::Max(hn::Abs(x.re), hn::Abs(x.im));
}
HWY_INLINE double largest_lane(Vec x) {
  return hn::GetLane(hn::MaxOfLanes(tag, x));
}
HWY_INLINE Vecs term_of(Term term, Vecs x, Vecs y) {
  return product(x, {term == Term::product ? y.re : hn::Neg(y.re), y.im});
}

/// A Mix's factor and conjugation.
class Mixer {
 public:
  HWY_INLINE explicit Mixer(Mix how)
      : of_re_{hn::Set(tag, how.factor.real()), hn::Set(tag, how.factor.imag())},
        of_im_{hn::Set(tag, how.conjugate ? how.factor.imag() : -how.factor.imag()),
               hn::Set(tag, how.conjugate ? -how.factor.real() : how.factor.real())} {}

  HWY_INLINE Vecs operator()(Vecs x) const {
    return {hn::MulAdd(x.re, of_re_.re, x.im * of_im_.re), hn::MulAdd(x.re, of_re_.im, x.im * of_im_.im)};
  }

 private:
  Vecs of_re_;
  Vecs of_im_;
};

/// A Comparison, lane by lane.
class Comparer {
 public:
  HWY_INLINE explicit Comparer(double share) : share_(hn::Set(tag, share)) {
    for (int kind = 0; kind < 3; ++kind) violation_[kind] = excess_[kind] = hn::Zero(tag);
  }

  HWY_INLINE void add(Vecs x, Vecs y, Vec least_size) {
    const Vecs difference{hn::Abs(x.re - y.re), hn::Abs(x.im - y.im)};
    const Vecs sum{hn::Abs(x.re + y.re), hn::Abs(x.im + y.im)};
    const Vec imaginary = hn::Max(difference.im, sum.im);
    const Vec size = hn::Max(size_of(x), size_of(y));
    const Vec allowed = share_ * hn::Max(size, least_size);
    const Vec off[] = {hn::Max(difference.re, difference.im), hn::Max(difference.re, sum.im),
                       hn::Max(sum.re, difference.im)};
    FINDGF_UNROLL for (int kind = 0; kind < 3; ++kind) {
      violation_[kind] = hn::Max(violation_[kind], off[kind]);
      excess_[kind] = hn::Max(excess_[kind], off[kind] - allowed);
    }
    largest_ = hn::Max(largest_, size);
    imaginary_ = hn::Max(imaginary_, imaginary);
    not_finite_ = hn::MulAdd(hn::Zero(tag), sum.re + sum.im, not_finite_);
  }

  HWY_INLINE void report(Comparison& found) const {
    for (int kind = 0; kind < 3; ++kind) {
      found.violation[kind] = std::max(found.violation[kind], largest_lane(violation_[kind]));
      found.excess[kind] = std::max(found.excess[kind], largest_lane(excess_[kind]));
    }
    found.largest = std::max(found.largest, largest_lane(largest_));
    found.is_real = found.is_real && hn::AllTrue(tag, imaginary_ == hn::Zero(tag));
    found.is_finite = found.is_finite && hn::AllTrue(tag, not_finite_ == hn::Zero(tag));
  }

 private:
  Vec share_;
  Vec violation_[3];
  Vec excess_[3];
  Vec largest_ = hn::Zero(tag);
  Vec imaginary_ = hn::Zero(tag);
  Vec not_finite_ = hn::Zero(tag);  // NaN where one is
};

/// So many interleaved numbers fill a vector; none on a processor without vectors.
constexpr int numbers_in_a_vector = lanes / 2;

HWY_INLINE const double* doubles_at(const Complex* at) {
  return reinterpret_cast<const double*>(at);
}
HWY_INLINE double* doubles_at(Complex* at) {
  return reinterpret_cast<double*>(at);
}

/// Calls visit(first) for stretches of `length` that cover `total`, which is no less. The last may overlap.
template <class Visit>
HWY_INLINE void each_stretch(int total, int length, Visit visit) {
  for (int first = 0; first < total; first += length) visit(std::min(first, total - length));
}

}  // namespace findgf::dense::HWY_NAMESPACE
