#include "dense/decompositions.hpp"

#include <algorithm>
#include <cmath>
#include <findgf/error.hpp>
#include <numeric>

#include "dense/fortran.hpp"

namespace findgf::dense {
namespace {

constexpr int block_size = 66;
constexpr double well_conditioned = 300;

void require_converged(int info, const char* what) {
  if (info != 0) throw Error(Failure::numerical, std::string("LAPACK's ") + what + " has not converged");
}

/// With a spare column, as a ZMatrix has.
std::vector<double> real_parts(const ZMatrix& a) {
  std::vector<double> parts(static_cast<std::size_t>(a.rows()) * (a.cols() + 1));
  std::transform(a.data(), &a(0, a.cols()), parts.begin(), [](Complex value) { return value.real(); });
  return parts;
}

/// Gives them unit length, and returns their lengths before.
std::vector<double> scale_columns(std::vector<double>& values, std::size_t rows, int cols) {
  std::vector<double> lengths;
  for (int j = 0; j < cols; ++j) {
    const std::span<double> column = std::span(values).subspan(j * rows, rows);
    lengths.push_back(std::sqrt(std::inner_product(column.begin(), column.end(), column.begin(), 1e-300)));
    for (double& value : column) value /= lengths.back();
  }
  return lengths;
}

}  // namespace

std::vector<double> nearly_null_vector(const ZMatrix& a) {
  const int m = a.rows();
  const int n = a.cols();
  std::vector<double> real = real_parts(a);
  std::vector<double> vector = scale_columns(real, m, n);
  std::vector<double> values(n);
  std::vector<double> right(static_cast<std::size_t>(n) * (n + 1));
  const int size = (m + 3 * n) * block_size;
  std::vector<double> work(size + m);
  int info = 0;
  dgesvd_("N", "S", &m, &n, real.data(), &m, values.data(), work.data(), &m, right.data(), &n, work.data(),
          &size, &info, 1, 1);
  require_converged(info, "singular value decomposition");
  for (int j = 0; j < n; ++j) vector[j] = right[n - 1 + j * n] / vector[j];
  return vector;
}

std::vector<double> least_squares(const ZMatrix& a, std::vector<double> b) {
  const int m = a.rows();
  const int n = a.cols();
  const int one = 1;
  std::vector<double> real = real_parts(a);
  std::vector<double> x = scale_columns(real, m, n);
  const int size = 2 * n * block_size;
  std::vector<double> work(size + m);
  b.resize(2 * b.size());
  int info = 0;
  dgels_("N", &m, &n, &one, real.data(), &m, b.data(), &m, work.data(), &size, &info, 1);
  require_converged(info, "least squares");
  for (int j = 0; j < n; ++j) x[j] = b[j] / x[j];
  return x;
}

bool is_positive_definite(std::vector<double> band, int width) {
  const int size = static_cast<int>(band.size() / width);
  const int below = width - 1;
  band.resize(band.size() + width);
  int info = 0;
  dpbtrf_("L", &size, &below, band.data(), &width, &info, 1);
  return info == 0;
}

Range range_of(const ZMatrix& a, double negligible) {
  const int n = a.rows();
  const int cols = a.cols();
  ZMatrix q(n, std::max(n, cols));
  q.set_block(0, 0, a);
  std::vector<int> pivots(cols);
  const int size = (q.cols() + 1) * block_size;
  int rank = 0;
  int info = 0;
  const auto count_rank = [&](const auto* r) {
    while (rank < std::min(n, cols) && std::abs(r[rank * (std::size_t{1} + n)]) > negligible) ++rank;
  };
  if (a.is_real()) {
    std::vector<double> real = real_parts(q);
    std::vector<double> reflectors(n);
    std::vector<double> work(size + n);
    dgeqp3_(&n, &cols, real.data(), &n, pivots.data(), reflectors.data(), work.data(), &size, &info);
    count_rank(real.data());
    dorgqr_(&n, &n, &rank, real.data(), &n, reflectors.data(), work.data(), &size, &info);
    std::copy_n(real.begin(), static_cast<std::size_t>(n) * n, q.data());
  } else {
    ZMatrix reflectors(n, 1);
    ZMatrix work(q.cols() + 1, block_size);
    std::vector<double> real_work(std::size_t{2} * cols);
    zgeqp3_(&n, &cols, q.data(), &n, pivots.data(), reflectors.data(), work.data(), &size, real_work.data(),
            &info);
    count_rank(q.data());
    zungqr_(&n, &n, &rank, q.data(), &n, reflectors.data(), work.data(), &size, &info);
  }
  return {q.columns(0, n), rank};
}

Eigen eigen(ZMatrix a) {
  const int n = a.rows();
  Eigen result{std::vector<Complex>(n), ZMatrix(n, n)};
  if (n == 0) return result;
  const int one = 1;
  const int size = std::max(2 * block_size * n, 5000);
  int info = 0;
  if (!a.is_real()) {
    ZMatrix work(size, 1);
    std::vector<double> real_work(std::size_t{2} * n);
    zgeev_("N", "V", &n, a.data(), &n, result.values.data(), work.data(), &one, result.vectors.data(), &n,
           work.data(), &size, real_work.data(), &info, 1, 1);
    require_converged(info, "QR algorithm");
    return result;
  }
  std::vector<double> real = real_parts(a);
  std::vector<double> vectors(real.size());
  std::vector<double> re(n);
  std::vector<double> im(n);
  std::vector<double> work(size + n);
  dgeev_("N", "V", &n, real.data(), &n, re.data(), im.data(), work.data(), &one, vectors.data(), &n,
         work.data(), &size, &info, 1, 1);
  require_converged(info, "QR algorithm");
  // A conjugate pair has its real and imaginary parts in two columns.
  for (int k = 0; k < n; ++k) {
    result.values[k] = {re[k], im[k]};
    const double* x = &vectors[static_cast<std::size_t>(im[k] < 0 ? k - 1 : k) * n];
    for (int i = 0; i < n; ++i)
      result.vectors(i, k) = {x[i], im[k] == 0 ? 0 : std::copysign(1.0, im[k]) * x[n + i]};
  }
  return result;
}

Svd svd(ZMatrix a) {
  const int n = a.rows();
  Svd result{ZMatrix(n, n), std::vector<double>(n), ZMatrix(n, n)};
  if (n == 0) return result;
  ZMatrix work(n, 2 * block_size);
  const int size = n * 2 * block_size;
  std::vector<double> real_work(std::size_t{5} * n);
  int info = 0;
  zgesvd_("A", "A", &n, &n, a.data(), &n, result.values.data(), result.left.data(), &n, result.right.data(),
          &n, work.data(), &size, real_work.data(), &info, 1, 1);
  require_converged(info, "singular value decomposition");
  result.right = result.right.adjoint();
  return result;
}

NullSpace null_space(const ZMatrix& wide) {
  const int n = wide.cols();
  const int k = wide.rows();
  ZMatrix q(n, n);
  q.set_block(0, 0, wide.adjoint());
  ZMatrix reflectors(n, 1);
  ZMatrix work(n, block_size);
  const int size = n * block_size;
  int info = 0;
  zgeqrf_(&n, &k, q.data(), &n, reflectors.data(), work.data(), &size, &info);
  double independence = std::numeric_limits<double>::infinity();
  for (int i = 0; i < k; ++i) independence = std::min(independence, std::abs(q(i, i)));
  zungqr_(&n, &n, &k, q.data(), &n, reflectors.data(), work.data(), &size, &info);
  return {q.columns(k, n - k), independence};
}

SchurForm::SchurForm(ZMatrix a, ZMatrix b) : s_(std::move(a)), t_(std::move(b)), z_(size(), size()) {
  // Real, so that a real pencil stays real, and away from the unit circle, zero and infinity.
  for (const double shift : {-0.61, 0.53, -1.87, 2.3, -0.27}) {
    const ZMatrix shifted = s_ - shift * t_;
    const Lu lu(shifted);
    if (!(lu.smallest_pivot() * well_conditioned > shifted.largest())) continue;
    reduced_ = lu.solve(t_);
    if (!(reduced_.largest() < well_conditioned)) continue;
    shift_ = shift;
    reduced_.is_real() ? reduce_real() : reduce_complex();
    unshift();
    return;
  }
  reduce_pencil();
}

void SchurForm::unshift() {
  if (!shift_) return;
  t_ = reduced_;
  s_ = ZMatrix::identity(size()) + *shift_ * reduced_;
}

void SchurForm::reduce_pencil() {
  const int n = size();
  const int length = n * block_size;
  const int one = 1;
  ZMatrix work(n, block_size + 2);
  std::vector<double> real_work(std::size_t{8} * n);
  int sorted = 0;
  int info = 0;
  zgges_("N", "V", "N", nullptr, &n, s_.data(), &n, t_.data(), &n, &sorted, &work(0, 0), &work(0, 1),
         work.data(), &one, z_.data(), &n, &work(0, 2), &length, real_work.data(), nullptr, &info, 1, 1, 1);
  require_converged(info, "QZ algorithm");
}

void SchurForm::reduce_complex() {
  const int n = size();
  const int length = n * block_size;
  ZMatrix work(n, block_size + 1);
  std::vector<double> real_work(n);
  int sorted = 0;
  int info = 0;
  zgees_("V", "N", nullptr, &n, reduced_.data(), &n, &sorted, work.data(), z_.data(), &n, &work(0, 1),
         &length, real_work.data(), nullptr, &info, 1, 1);
  require_converged(info, "QR algorithm");
}

void SchurForm::reduce_real() {
  const int n = size();
  const int length = n * block_size;
  const std::size_t square = static_cast<std::size_t>(n) * n;
  std::vector<double> s = real_parts(reduced_);
  std::vector<double> z(square + n);
  std::vector<double> re(n);
  std::vector<double> im(n);
  std::vector<double> work(length + n);
  int sorted = 0;
  int info = 0;
  dgees_("V", "N", nullptr, &n, s.data(), &n, &sorted, re.data(), im.data(), z.data(), &n, work.data(),
         &length, nullptr, &info, 1, 1);
  require_converged(info, "QR algorithm");
  std::copy_n(s.begin(), square, reduced_.data());
  std::copy_n(z.begin(), square, z_.data());
  // A rotation onto its eigenvector splits each 2 × 2 block.
  for (int k = 0; k + 1 < n; ++k) {
    if (reduced_(k + 1, k) == 0.0) continue;
    const Complex shifted = Complex(re[k], im[k]) - reduced_(k + 1, k + 1);
    const double norm = std::hypot(std::abs(shifted), std::abs(reduced_(k + 1, k)));
    const Complex c = shifted / norm;
    const Complex d = reduced_(k + 1, k) / norm;
    const auto rotate = [](Complex& x, Complex& y, Complex p, Complex q) {
      const Complex first = p * x + q * y;
      y = std::conj(p) * y - std::conj(q) * x;
      x = first;
    };
    for (int j = k; j < n; ++j) rotate(reduced_(k, j), reduced_(k + 1, j), std::conj(c), std::conj(d));
    for (int i = 0; i < k + 2; ++i) rotate(reduced_(i, k), reduced_(i, k + 1), c, d);
    for (int i = 0; i < n; ++i) rotate(z_(i, k), z_(i, k + 1), c, d);
    reduced_(k + 1, k) = 0;
  }
}

bool SchurForm::sort(std::vector<int>& keys) {
  const int n = size();
  const int no = 0;
  const int yes = 1;
  for (int k = 1; k < n; ++k) {
    const auto place = std::upper_bound(keys.begin(), keys.begin() + k, keys[k]);
    const int from = k + 1;
    int to = static_cast<int>(place - keys.begin()) + 1;
    if (from == to) continue;
    int info = 0;
    if (!shift_) {
      ztgexc_(&no, &yes, &n, s_.data(), &n, t_.data(), &n, z_.data(), &n, z_.data(), &n, &from, &to, &info);
    } else {
      ztrexc_("V", &n, reduced_.data(), &n, z_.data(), &n, &from, &to, &info, 1);
    }
    if (info != 0) return false;
    std::rotate(place, keys.begin() + k, keys.begin() + k + 1);
  }
  unshift();
  return true;
}

SchurForm::Subspace SchurForm::subspace(int first, int count) const {
  const int end = first + count;
  const ZMatrix action = Lu(t_.block(first, first, count, count)).solve(s_.block(first, first, count, count));
  // Solves s x = t x · action upward, a column at a time, with the identity in x's last rows.
  const ZMatrix t = t_.block(0, 0, end, end);
  ZMatrix x(end, count);
  for (int j = 0; j < count; ++j) {
    const Complex lambda = action(j, j);
    ZMatrix rest = t * (x.columns(0, j) * action.block(0, j, j, 1));
    for (int i = first + j; i >= 0; --i) {
      if (i >= first && i != first + j) continue;
      const Complex value = x(i, j) = i >= first ? 1 : rest(i, 0) / (s_(i, i) - lambda * t_(i, i));
      const Complex scaled = lambda * value;
      for (int row = 0; row < i; ++row) rest(row, 0) -= s_(row, i) * value - t_(row, i) * scaled;
    }
  }
  return {z_.columns(0, end) * x, action};
}

}  // namespace findgf::dense
