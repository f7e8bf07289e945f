#include "parallel/scalapack.hpp"

#include <mutex>
#include <random>
#include <thread>

#include "parallel/scalapack_routines.hpp"
#include "parallel/shared_algebra.hpp"

namespace findgf::parallel::scalapack {
namespace {

using dense::Op;

std::mutex& blacs_mutex() {
  static std::mutex one;
  return one;
}

/// Contexts that wait for a turn to be left. Their thread must not wait with them: the one that has the turn
/// may be making a communicator, which MPI can hold up until the first has reached a call of its own.
class Retired {
 public:
  static Retired& contexts() {
    static Retired one;
    return one;
  }
  void add(int context) {
    const std::lock_guard lock(mutex_);
    contexts_.push_back(context);
  }
  void leave_if_free() {
    const std::lock_guard lock(mutex_);
    if (contexts_.empty()) return;
    const std::unique_lock turn(blacs_mutex(), std::try_to_lock);
    if (!turn) return;
    for (const int context : contexts_) Cblacs_gridexit(context);
    contexts_.clear();
  }

 private:
  std::mutex mutex_;
  std::vector<int> contexts_;
};

/// BLACS and PBLAS keep global buffers, so a process's threads take turns. Two process grids that each had
/// the turn on some of their ranks would wait for ever: a process grid goes on only if it has it on all, and
/// else lets go.
class Turn {
 public:
  explicit Turn(const GridContext& grid) : lock_(blacs_mutex(), std::defer_lock) {
    std::shared_ptr<int>& context = grid.context();
    if (!context) context.reset(new int(-1), leave);
    std::minstd_rand random(std::hash<std::thread::id>()(std::this_thread::get_id()));
    while (grid.comm().any(!lock_.try_lock())) {
      if (lock_.owns_lock()) lock_.unlock();
      std::this_thread::sleep_for(std::chrono::microseconds(random() % 2000));
    }
    if (*context < 0) {
      // The grid gets communicators of its own. The handle goes back at once, because BLACS renumbers all
      // handles, a host's too, when 20 are free.
      const int handle = *context = Csys2blacs_handle(grid.comm().get());
      Cblacs_gridinit(context.get(), "Row", grid.rows(), grid.cols());
      Cfree_blacs_system_handle(handle);
    }
    context_ = *context;
  }
  Turn(const Turn&) = delete;
  Turn& operator=(const Turn&) = delete;
  ~Turn() {
    lock_.unlock();
    Retired::contexts().leave_if_free();
  }
  [[nodiscard]] int context() const { return context_; }

 private:
  static void leave(const int* context) {
    if (*context >= 0 && mpi_is_running()) {
      Retired::contexts().add(*context);
      Retired::contexts().leave_if_free();
    }
    delete context;
  }
  std::unique_lock<std::mutex> lock_;
  int context_ = -1;
};

/// A copy of a view with its numbers interleaved, and PBLAS's arguments for it.
class Interleaved {
 public:
  Interleaved(dense::Arena& arena, const View& view)
      : view_(view),
        row0_(view.row_axis().alignment()),
        col0_(view.col_axis().alignment()),
        skipped_rows_(Axis{view.grid().rows(), view.layout.tile, 0, view.grid().my_row()}.place(row0_)),
        skipped_cols_(Axis{view.grid().cols(), view.layout.tile, 0, view.grid().my_col()}.place(col0_)),
        ld_(std::max(1, skipped_rows_ + view.local().rows)),
        // The spare column is for OpenBLAS's zgemv, which reads one element too many.
        lease_(arena.lease(2 * static_cast<std::size_t>(ld_) * (skipped_cols_ + view.local().cols + 1))) {}

  /// Calls visit(number, i, j) for the view's local part.
  template <class Visit>
  void each(Visit visit) const {
    const dense::Matrix local = view_.local();
    for (int j = 0; j < local.cols; ++j) {
      Complex* column = data() + skipped_rows_ + static_cast<std::ptrdiff_t>(skipped_cols_ + j) * ld_;
      for (int i = 0; i < local.rows; ++i) visit(column[i], i, j);
    }
  }
  void load(bool conjugate = false) const {
    each([&, local = view_.local()](Complex& z, int i, int j) {
      z = conjugate ? std::conj(local(i, j)) : local(i, j);
    });
  }
  void store() const {
    each([local = view_.local()](Complex z, int i, int j) { local.set(i, j, z); });
  }

  struct Arguments {
    Complex* data;
    int row;
    int col;
    std::array<int, 9> descriptor;
  };
  /// For the block that begins at (row, col).
  [[nodiscard]] Arguments at(const Turn& turn, int row = 0, int col = 0) const {
    const int tile = view_.layout.tile;
    return {data(),
            row0_ + row + 1,
            col0_ + col + 1,
            {1, turn.context(), row0_ + view_.rows, col0_ + view_.cols, tile, tile, 0, 0, ld_}};
  }

 private:
  [[nodiscard]] Complex* data() const { return reinterpret_cast<Complex*>(lease_.data()); }

  View view_;
  int row0_;
  int col0_;
  int skipped_rows_;
  int skipped_cols_;
  int ld_;
  dense::Arena::Lease lease_;
};

const char* letter(Op op) {
  return op.transpose ? "T" : "N";
}

}  // namespace

void multiply(dense::Kernels& kernels, const View& c, dense::Update update, const View& a, Op op_a,
              const View& b, Op op_b) {
  const Interleaved left(kernels.workspace(), a);
  const Interleaved right(kernels.workspace(), b);
  const Interleaved result(kernels.workspace(), c);
  left.load(op_a.conjugate);
  right.load(op_b.conjugate);
  if (!update.accumulate) shared::fill_zero(kernels, c);
  result.load();
  const GridContext& grid = c.grid();
  const Turn turn(grid);
  const int depth = op_a.transpose ? a.rows : a.cols;
  const Complex alpha = update.sign;
  const Complex beta = 1;
  // PBLAS has no general product onto one triangle. Twelve bands of columns do 54 % of the square.
  const int round = c.layout.tile * grid.cols();
  const int band = update.lower ? (c.cols / (12 * round) + 1) * round : c.cols;
  for (int j = 0; j < (update.lower ? std::min(c.rows, c.cols) : c.cols); j += band) {
    const View part = c.block(j, j, c.rows - j, std::min(band, c.cols - j));
    const auto x = op_a.transpose ? left.at(turn, 0, j) : left.at(turn, j, 0);
    const auto y = op_b.transpose ? right.at(turn, j, 0) : right.at(turn, 0, j);
    const auto z = result.at(turn, j, j);
    pzgemm_(letter(op_a), letter(op_b), &part.rows, &part.cols, &depth, &alpha, x.data, &x.row, &x.col,
            x.descriptor.data(), y.data, &y.row, &y.col, y.descriptor.data(), &beta, z.data, &z.row, &z.col,
            z.descriptor.data());
    const dense::Matrix local = part.local();
    kernels.count(std::int64_t{local.rows} * local.cols * depth);
    // PBLAS does not say what it sends, so this counts what its algorithm has to.
    Communicator::traffic().bytes_sent +=
        std::int64_t{sizeof(Complex)} * depth *
        ((grid.cols() > 1 ? local.rows : 0) + (grid.rows() > 1 ? local.cols : 0));
  }
  result.store();
}

void invert(dense::Kernels& kernels, const View& target, const View& source) {
  const Communicator& comm = source.grid().comm();
  const int n = source.rows;
  const int tile = std::clamp(n / (4 * source.grid().cols()), 2, 64);
  const OwningMatrix blocked(kernels.workspace(), {n, n, {&source.grid(), tile}});
  shared::copy(kernels, blocked, source);
  const Interleaved lu(kernels.workspace(), blocked);
  lu.load();
  // Both bounds are above what pzgetri asks for, on any grid.
  const int integer_size = 2 * (n + tile * comm.size());
  const int size = (blocked.local().rows + 1 + tile) * tile;
  std::vector<int> pivots(integer_size);
  std::vector<int> integer_work(integer_size);
  std::vector<Complex> work(size + n);
  {
    const Turn turn(source.grid());
    const auto a = lu.at(turn);
    int info = 0;  // a zero pivot shows below
    pzgetrf_(&n, &n, a.data, &a.row, &a.col, a.descriptor.data(), pivots.data(), &info);
    lu.store();
    int weak = n;
    const Axis down = blocked.row_axis();
    blocked.col_axis().each_stored(0, n, [&, local = blocked.local()](int j, int place) {
      if (down.owner(j) == down.mine && !(std::abs(local(down.place(j), place)) > dense::negligible_pivot))
        weak = std::min(weak, j);
    });
    weak = comm.reduced(weak, MPI_MIN);
    if (weak < n) throw dense::SingularPivot{weak};
    pzgetri_(&n, a.data, &a.row, &a.col, a.descriptor.data(), pivots.data(), work.data(), &size,
             integer_work.data(), &integer_size, &info);
    if (info != 0)
      throw Error(Failure::system, "ScaLAPACK's pzgetri has failed with code " + std::to_string(info));
  }
  lu.store();
  kernels.count(std::int64_t{blocked.local().rows} * blocked.local().cols * n);
  shared::copy(kernels, target, blocked);
}

}  // namespace findgf::parallel::scalapack
