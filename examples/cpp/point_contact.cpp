// The transport API: a constriction's conductance steps.

#include <cmath>
#include <cstdio>
#include <findgf/transport.hpp>

int main(int argc, char** argv) {  // NOLINT(bugprone-exception-escape)
  namespace transport = findgf::transport;
  MPI_Init(&argc, &argv);
  transport::Grid grid{.shape = {100, 48}, .spacing = 3, .effective_mass = 0.067};
  for (int x = 0; x < 100; ++x) {
    for (int y = 0; y < 48; ++y) {
      grid.potential.push_back(std::exp(-std::pow((x - 49.5) / 22, 2)) *
                               (0.002 + 6e-5 * std::pow(y - 23.5, 2)));
    }
  }
  const transport::Job job{transport::make_device(grid), {0.002, 0.006, 0.0098, 0.0136}};
  const transport::Results results = transport::run(MPI_COMM_WORLD, job);

  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  bool has_steps = true;
  for (std::size_t k = 0; k < results.energy.size(); ++k) {
    const double transmission = results.transmission[4 * k + 2];
    if (rank == 0) std::printf("E = %4.1f meV: T = %.4f\n", 1000 * results.energy[k], transmission);
    has_steps = has_steps && std::abs(transmission - static_cast<double>(k)) < 0.05;
  }
  MPI_Finalize();
  return has_steps ? 0 : 1;
}
