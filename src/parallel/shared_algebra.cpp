#include "parallel/shared_algebra.hpp"

#include <utility>

#include "dense/zmatrix.hpp"
#include "parallel/scalapack.hpp"

namespace findgf::parallel::shared {
namespace {

using dense::Op;

/// A view as PBLAS's three arguments besides the pointer.
struct Operand {
  explicit Operand(const View& view)
      : row(view.row0 + 1), col(view.col0 + 1), descriptor(view.descriptor()) {}
  int row;
  int col;
  std::array<int, 9> descriptor;
};

const char* letter(Op op) {
  if (!op.transpose) return "N";
  return op.conjugate ? "C" : "T";
}

std::int64_t stored_rows(const View& view) {
  return view.row_axis().local(view.rows) - view.row_axis().local(0);
}
std::int64_t stored_cols(const View& view) {
  return view.col_axis().local(view.cols) - view.col_axis().local(0);
}

/// PBLAS does not say what it sends, so this counts what its algorithm has to.
void count_moved(const View& view, std::int64_t entries) {
  view.grid().comm().count_sent(entries * static_cast<std::int64_t>(sizeof(Complex)));
}

void multiply_whole(Kernels& kernels, const View& c, dense::Update update, const View& a, Op op_a,
                    const View& b, Op op_b) {
  const int depth = op_a.transpose ? a.rows : a.cols;
  const Complex alpha = update.sign;
  const Complex beta = update.accumulate ? 1 : 0;
  const Operand x(a);
  const Operand y(b);
  const Operand z(c);
  if (!update.accumulate) fill_zero(c);
  pzgemm_(letter(op_a), letter(op_b), &c.rows, &c.cols, &depth, &alpha, a.part(), &x.row, &x.col,
          x.descriptor.data(), b.part(), &y.row, &y.col, y.descriptor.data(), &beta, c.part(), &z.row, &z.col,
          z.descriptor.data());
  kernels.count(stored_rows(c) * stored_cols(c) * depth);
  count_moved(
      c, depth * ((c.grid().cols() > 1 ? stored_rows(c) : 0) + (c.grid().rows() > 1 ? stored_cols(c) : 0)));
}

/// PBLAS conjugates an operand only together with transposing it.
Stored conjugated(Kernels& kernels, const View& source) {
  Stored result(kernels.workspace(), {source.rows, source.cols, source.layout});
  copy(result, source, 1);
  result.each_stored([](Complex& entry, int, int) { entry = std::conj(entry); });
  return result;
}

int owner_of(const View& view, int row, int col) {
  return view.row_axis().owner(row) * view.grid().cols() + view.col_axis().owner(col);
}

Complex& stored_at(const View& view, int row, int col) {
  return view.part()[view.row_axis().local(row) + view.col_axis().local(col) * view.ld];
}

std::vector<Triple> to_owners(const View& view, std::span<const Triple> entries,
                              std::vector<std::size_t>* counts) {
  const Communicator& comm = view.grid().comm();
  std::vector<std::vector<Triple>> out(comm.size());
  comm.together([&] {
    for (const Triple& entry : entries) out[owner_of(view, entry.row, entry.col)].push_back(entry);
  });
  return comm.deal<Triple>(out, counts);
}

}  // namespace

void multiply(Kernels& kernels, const View& c, dense::Update update, const View& a, Op op_a, const View& b,
              Op op_b) {
  if (c.empty()) return;
  const int depth = op_a.transpose ? a.rows : a.cols;
  if (depth == 0) {
    if (!update.accumulate) fill_zero(c);
    return;
  }
  if (op_a.conjugate && !op_a.transpose) {
    return multiply(kernels, c, update, conjugated(kernels, a), dense::plain, b, op_b);
  }
  if (op_b.conjugate && !op_b.transpose) {
    return multiply(kernels, c, update, a, op_a, conjugated(kernels, b), dense::plain);
  }
  if (!update.lower) return multiply_whole(kernels, c, update, a, op_a, b, op_b);
  // PBLAS has no general product onto one triangle. Twelve bands of columns do 54 % of the square.
  const int round = c.col_tile * c.grid().cols();
  const int band = (c.cols / (12 * round) + 1) * round;
  for (int j = 0; j < std::min(c.rows, c.cols); j += band) {
    const int rows = c.rows - j;
    const int cols = std::min(band, c.cols - j);
    multiply_whole(kernels, c.block(j, j, rows, cols), update,
                   op_a.transpose ? a.block(0, j, depth, rows) : a.block(j, 0, rows, depth), op_a,
                   op_b.transpose ? b.block(j, 0, cols, depth) : b.block(0, j, depth, cols), op_b);
  }
}

void multiply_replicated(Kernels& kernels, const dense::Matrix& c, double sign, const dense::Matrix& a,
                         const View& b, Op op_b) {
  if (c.empty() || a.cols == 0) return;
  const Communicator& comm = b.grid().comm();
  const Axis inner = op_b.transpose ? b.col_axis() : b.row_axis();
  const Axis outer = op_b.transpose ? b.row_axis() : b.col_axis();
  dense::ZMatrix sum;
  comm.together([&] {
    dense::ZMatrix mine(inner.local(a.cols) - inner.local(0), outer.local(c.cols) - outer.local(0));
    b.each_stored([&](const Complex& entry, int row, int col) {
      if (op_b.transpose) std::swap(row, col);
      mine(inner.local(row) - inner.local(0), outer.local(col) - outer.local(0)) =
          op_b.conjugate ? std::conj(entry) : entry;
    });
    dense::ZMatrix picked(a.rows, mine.rows());
    for (int k = 0; k < mine.rows(); ++k) {
      picked.set_block(0, k, dense::ZMatrix(a.block(0, inner.global(inner.local(0) + k), a.rows, 1)));
    }
    const dense::ZMatrix product = picked * mine;
    kernels.count(std::int64_t{a.rows} * mine.rows() * mine.cols());
    sum = dense::ZMatrix(c.rows, c.cols);
    for (int j = 0; j < mine.cols(); ++j)
      sum.set_block(0, outer.global(outer.local(0) + j), product.columns(j, 1));
  });
  comm.reduce(std::span(sum.data(), static_cast<std::size_t>(c.rows) * c.cols), MPI_SUM);
  for (int j = 0; j < c.cols; ++j) {
    for (int i = 0; i < c.rows; ++i) c.add(i, j, sign * sum(i, j));
  }
}

void fill_zero(const View& target) {
  target.each_stored([](Complex& entry, int, int) { entry = 0; });
}

void copy(const View& target, const View& source, double sign, Op op) {
  if (target.empty()) return;
  const Complex alpha = sign;
  const Complex one = 1;
  const Operand x(source);
  const Operand z(target);
  fill_zero(target);  // some of PBLAS's paths multiply undefined values by a zero beta
  pzgeadd_(letter(op), &target.rows, &target.cols, &alpha, source.part(), &x.row, &x.col, x.descriptor.data(),
           &one, target.part(), &z.row, &z.col, z.descriptor.data());
  count_moved(source, stored_rows(source) * stored_cols(source));
}

void mirror(Kernels& kernels, const View& target, dense::Form form) {
  if (form == dense::Form::general || target.empty()) return;
  const Stored reflected(kernels.workspace(), {target.rows, target.cols, target.layout});
  target.each_stored([&](Complex& entry, int row, int col) {
    if (row < col) entry = 0;
    if (row == col && form == dense::Form::hermitian) entry = entry.real();
  });
  copy(reflected, target, 1, dense::reflection(form));
  reflected.each_stored([](Complex& entry, int row, int col) { entry = row < col ? entry : 0; });
  const Complex one = 1;
  const Operand x(reflected);
  const Operand z(target);
  pzgeadd_("N", &target.rows, &target.cols, &one, reflected.part(), &x.row, &x.col, x.descriptor.data(), &one,
           target.part(), &z.row, &z.col, z.descriptor.data());
}

void remap(Kernels& kernels, const View& target, const View& source, std::span<const Run> runs,
           bool accumulate) {
  const Communicator& comm = target.grid().comm();
  const auto out_rows = places_by_peer(runs, source.row_axis(), target.row_axis(), true);
  const auto out_cols = places_by_peer(runs, source.col_axis(), target.col_axis(), true);
  const auto in_rows = places_by_peer(runs, target.row_axis(), source.row_axis(), false);
  const auto in_cols = places_by_peer(runs, target.col_axis(), source.col_axis(), false);
  const auto each_entry = [](const auto& rows, const auto& cols, const View& view, auto visit) {
    for (const std::vector<int>& peer_rows : rows) {
      for (const std::vector<int>& peer_cols : cols) {
        for (const int j : peer_cols) {
          for (const int i : peer_rows) visit(view.part()[i + j * view.ld]);
        }
      }
    }
  };
  dense::Arena::Lease leases[2];
  const auto rooms_for = [&](const auto& rows, const auto& cols, dense::Arena::Lease& lease) {
    std::vector<std::size_t> counts;
    std::size_t total = 0;
    for (const std::vector<int>& peer_rows : rows) {
      for (const std::vector<int>& peer_cols : cols)
        total += counts.emplace_back(peer_rows.size() * peer_cols.size());
    }
    lease = kernels.workspace().lease(2 * total);
    return Communicator::cut(std::span(reinterpret_cast<Complex*>(lease.data()), total), counts);
  };
  std::vector<Communicator::Room> out;
  std::vector<Communicator::Room> in;
  comm.together([&] {
    out = rooms_for(out_rows, out_cols, leases[0]);
    in = rooms_for(in_rows, in_cols, leases[1]);
  });
  auto* next = reinterpret_cast<Complex*>(leases[0].data());
  each_entry(out_rows, out_cols, source, [&](const Complex& entry) { *next++ = entry; });
  comm.swap(std::vector<Communicator::Bytes>(out.begin(), out.end()), in);
  next = reinterpret_cast<Complex*>(leases[1].data());
  each_entry(in_rows, in_cols, target, [&](Complex& entry) { entry = (accumulate ? entry : 0) + *next++; });
}

void add_entries(const View& target, std::span<const Triple> entries) {
  for (const Triple& entry : to_owners(target, entries, nullptr))
    stored_at(target, entry.row, entry.col) += entry.value;
}

void read_entries(const View& source, std::span<Triple> entries) {
  const Communicator& comm = source.grid().comm();
  std::vector<std::size_t> counts;
  std::vector<Triple> asked = to_owners(source, entries, &counts);
  for (Triple& entry : asked) entry.value = stored_at(source, entry.row, entry.col);
  std::vector<std::span<const Triple>> out;
  const Triple* first = asked.data();
  for (const std::size_t count : counts) out.emplace_back(std::exchange(first, first + count), count);
  const std::vector<Triple> answers = comm.deal<Triple>(out, &counts);
  std::size_t total = 0;
  for (std::size_t& count : counts) total += std::exchange(count, total);
  for (Triple& entry : entries) entry.value = answers[counts[owner_of(source, entry.row, entry.col)]++].value;
}

void invert(Kernels& kernels, const View& target, const View& source) {
  const Communicator& comm = source.grid().comm();
  const int n = source.rows;
  const int tile = source.layout.tile;
  const Stored lu(kernels.workspace(), {n, n, source.layout});  // pzgetrf wants it to start on a tile
  copy(lu, source, 1);
  const Operand a(lu);
  // Both bounds are above what pzgetri asks for, on any grid.
  const int integer_size = 2 * (n + tile * comm.size());
  const int size = (static_cast<int>(lu.ld) + tile) * tile;
  std::vector<int> pivots;
  std::vector<int> integer_work;
  std::vector<Complex> work;
  comm.together([&] {
    pivots.resize(integer_size);
    integer_work.resize(integer_size);
    work.resize(size + n);
  });
  int info = 0;  // a zero pivot shows below
  pzgetrf_(&n, &n, lu.part(), &a.row, &a.col, a.descriptor.data(), pivots.data(), &info);
  int weak = n;
  lu.each_stored([&](const Complex& entry, int row, int col) {
    if (row == col && !(std::abs(entry) > dense::negligible_pivot)) weak = std::min(weak, col);
  });
  weak = comm.reduced(weak, MPI_MIN);
  if (weak < n) throw dense::SingularPivot{weak};
  pzgetri_(&n, lu.part(), &a.row, &a.col, a.descriptor.data(), pivots.data(), work.data(), &size,
           integer_work.data(), &integer_size, &info);
  if (info != 0)
    throw Error(Failure::system, "ScaLAPACK's pzgetri has failed with code " + std::to_string(info));
  kernels.count(stored_rows(lu) * stored_cols(lu) * n);
  copy(target, lu, 1);
}

}  // namespace findgf::parallel::shared
