#pragma once

#include <algorithm>
#include <findgf/transport.hpp>
#include <numeric>
#include <random>

namespace findgf::testing {

using transport::Job;
using transport::Lead;
using transport::SparseMatrix;

inline constexpr double boltzmann = 8.617333262e-5;
inline constexpr double conductance_quantum = 2 * transport::conductance_unit;

inline transport::Results run_alone(const Job& job) {
  return transport::run(MPI_COMM_SELF, job);
}

inline void hop(SparseMatrix& matrix, Index i, Index j, Complex value) {
  matrix.add(i, j, value);
  matrix.add(j, i, std::conj(value));
}

/// `cells` copies of a cell between two leads of the same.
inline Job periodic_job(const SparseMatrix& h00, const SparseMatrix& h01, int cells,
                        std::vector<double> energies) {
  const Index m = h00.row_count;
  Job job{{{m * cells, m * cells}}, std::move(energies)};
  Lead left{"left", h00, {m, m}, {m * cells, m}};
  Lead right{"right", h00, h01, {m * cells, m}};
  for (int cell = 0; cell < cells; ++cell) {
    for (std::size_t k = 0; k < h00.values.size(); ++k) {
      job.device.hamiltonian.add(cell * m + h00.rows[k], cell * m + h00.cols[k], h00.values[k]);
    }
    for (std::size_t k = 0; k < h01.values.size() && cell > 0; ++k) {
      hop(job.device.hamiltonian, (cell - 1) * m + h01.rows[k], cell * m + h01.cols[k], h01.values[k]);
    }
  }
  for (std::size_t k = 0; k < h01.values.size(); ++k) {
    left.h01.add(h01.cols[k], h01.rows[k], std::conj(h01.values[k]));
    left.coupling.add(h01.cols[k], h01.rows[k], std::conj(h01.values[k]));
    right.coupling.add((cells - 1) * m + h01.rows[k], h01.cols[k], h01.values[k]);
  }
  job.device.leads = {left, right};
  return job;
}

inline Job chain_job(int sites, std::vector<double> energies) {
  return periodic_job({1, 1}, {1, 1, {0}, {0}, {-1.0}}, sites, std::move(energies));
}

/// A square lattice with hopping −1, and `flux` radians through each square.
inline Job strip_job(int width, int length, double flux, std::vector<double> energies) {
  SparseMatrix h00{width, width};
  SparseMatrix h01{width, width};
  for (int y = 0; y < width; ++y) {
    if (y > 0) hop(h00, y - 1, y, -1);
    h01.add(y, y, -std::polar(1.0, flux * y));
  }
  return periodic_job(h00, h01, length, std::move(energies));
}

/// Graphene, with `lines` dimer lines. It is metallic if that is 2 modulo 3, and its leads then have a pole
/// at 0.
inline Job armchair_job(int lines, int cells, std::vector<double> energies) {
  SparseMatrix h00{2 * lines, 2 * lines};
  SparseMatrix h01 = h00;
  for (int y = 0; y < lines; ++y) {
    hop(h00, 2 * y, 2 * y + 1, -1);
    for (const int other : {y - 1, y + 1}) {
      if (y % 2 == 1 || other < 0 || other >= lines) continue;
      hop(h00, 2 * y + 1, 2 * other, -1);
      h01.add(2 * other + 1, 2 * y, -1);
    }
  }
  return periodic_job(h00, h01, cells, std::move(energies));
}

/// Graphene, with `chains` zigzag chains. Its edge band is flat at 0.
inline Job zigzag_job(int chains, int cells, std::vector<double> energies) {
  SparseMatrix h00{2 * chains, 2 * chains};
  SparseMatrix h01 = h00;
  for (int i = 0; i + 1 < 2 * chains; ++i) hop(h00, i, i + 1, -1);
  for (int y = 0; y < chains; ++y) h01.add(2 * y + y % 2, 2 * y + 1 - y % 2, -1);
  return periodic_job(h00, h01, cells, std::move(energies));
}

/// Four orbitals between leads of two, with random hoppings to the next two cells across.
inline Job random_sheet(unsigned seed, bool is_real, int leads) {
  std::mt19937 random(seed);
  std::uniform_real_distribution<double> number(-1, 1);
  const auto fill = [&](Index rows, Index cols, double size, double diagonal, bool is_hermitian) {
    SparseMatrix matrix{rows, cols};
    const auto add = [&](Index i, Index j, int cell, Complex value) {
      matrix.add(i, j, value);
      matrix.cells.push_back({cell, 0});
    };
    for (Index k = 0; k < rows * cols; ++k) {
      if (k / cols == k % cols) add(k / cols, k % cols, 0, diagonal);
      for (int cell = -2; cell <= 1; ++cell) {
        const Complex value = size * Complex(number(random), is_real ? 0 : number(random));
        add(k / cols, k % cols, cell, value);
        if (is_hermitian) add(k % cols, k / cols, -cell, std::conj(value));
      }
    }
    return matrix;
  };
  Job job{{fill(4, 4, 0.15, 0, true), fill(4, 4, 0.005, 1, true)}, {-0.6, 0.1, 0.5}};
  for (int k = 0; k < leads; ++k) {
    job.device.leads.push_back({"", fill(2, 2, 0.1, 0, true), fill(2, 2, 0.1, -1, false),
                                fill(4, 2, 0.2, -0.5, false), fill(2, 2, 0.01, 1, true),
                                fill(2, 2, 0.01, 0, false), fill(4, 2, 0.005, 0, false), 0.1 * k, 600});
  }
  return job;
}

/// Gives a sheet two spins that differ.
inline void add_exchange(transport::Device& sheet) {
  sheet.is_spin_polarised = true;
  SparseMatrix& h = sheet.hamiltonian;
  h.flavours.assign(h.values.size(), -1);
  h.add(1, 1, 0.3);
  h.cells.emplace_back();
  h.flavours.push_back(1);
}

inline void add_disorder(Job& job, double strength, unsigned seed) {
  std::mt19937 random(seed);
  SparseMatrix& h = job.device.hamiltonian;
  for (Index i = 0; i < h.row_count; ++i)
    h.add(i, i, strength * (std::generate_canonical<double, 32>(random) - 0.5));
}

inline double transmission(const transport::Results& results, std::size_t energy, std::size_t to = 1,
                           std::size_t from = 0, std::size_t leads = 2) {
  return results.transmission.at((energy * leads + to) * leads + from);
}

inline bool mentions(const std::vector<std::string>& lines, const std::string& words) {
  return std::ranges::any_of(lines,
                             [&](const std::string& line) { return line.find(words) != std::string::npos; });
}

inline bool warns_of(const transport::Results& results, const std::string& words) {
  return mentions(results.warnings, words);
}

}  // namespace findgf::testing
