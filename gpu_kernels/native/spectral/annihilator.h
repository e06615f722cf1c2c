// Prony's step. A sum of m waves obeys a recurrence of order m, and the roots of that recurrence's
// polynomial are the waves' steps.
//
// Waves of constant size obey the same recurrence backwards and conjugated, which doubles the equations.
// With real values row −t is the conjugate of row t, which doubles the rows.
#pragma once
#include "../common/frame.h"
#include "least_squares.h"
#include "turns.h"

class Annihilator {
 public:
  UNSKETCH_FN Annihilator(const Frames& frames, Arena& arena)
      : frames_(frames),
        windows_(arena.take<int>(2 * frames.capacity)),
        roots_(Planes::take(arena, frames.capacity)),
        moves_(Planes::take(arena, frames.capacity)) {}

  static UNSKETCH_FN int most_rows(int capacity) { return round_up(8 * capacity, kLanes); }

  // Writes the steps of as many waves as the rows present can show, and returns how many. Those beyond
  // the true number are arbitrary, and will be fitted with no value.
  UNSKETCH_FN int find_steps(const Team& team, Planes measured, LeastSquares& system, Word* steps) const {
    int order = frames_.capacity, windows = 0;
    while (order > 0 && 2 * (windows = list_windows(team, measured, order)) < order) --order;
    if (order == 0) return 0;

    // Each window predicts its last row from the ones before it. An unknown is complex, so two columns.
    system.reset(round_up(4 * windows, kLanes));
    int degree = 0;
    for (int column = 0; column < 2 * order; ++column) {
      write_lag(team, measured, order, windows, column / 2 + 1, column % 2, system.next());
      if (!system.append(team)) break;
      degree = (column + 1) / 2;
    }
    system.truncate(2 * degree);
    write_lag(team, measured, order, windows, 0, false, system.next());
    find_roots(team, system.solve(team), degree);
    team.each(degree, [&](int j) { steps[j] = turn_of(roots_.at(j)); });
    return degree;
  }

 private:
  static constexpr int kMostSweeps = 100;

  UNSKETCH_FN int first_row(int order) const { return frames_.complex_values ? 0 : -(order / 2); }
  static UNSKETCH_FN Complex<Real> row(Planes measured, int t) {
    return t < 0 ? measured.at(-t).conjugate() : measured.at(t);
  }

  // The stretches of order + 1 rows with nothing lost.
  UNSKETCH_FN int list_windows(const Team& team, Planes measured, int order) const {
    const int first = first_row(order);
    return select_where(team, 2 * frames_.capacity - order - first, windows_, [&](int i) {
      Real total = 0;
      for (int t = first + i; t <= first + i + order; ++t) total += row(measured, t).energy();
      return !is_lost(total);
    });
  }

  // The rows `lag` before the end of each window, forwards and backwards; times i, if `turned`.
  UNSKETCH_FN void write_lag(const Team& team, Planes measured, int order, int windows, int lag, bool turned,
                             Real* column) const {
    team.each(round_up(4 * windows, kLanes) / 2, [&](int i) {
      Complex<Real> value{};
      if (i < 2 * windows) {
        const int start = first_row(order) + windows_[i / 2];
        value = i % 2 ? row(measured, start + lag).conjugate() : row(measured, start + order - lag);
      }
      column[2 * i] = turned ? -value.im : value.re;
      column[2 * i + 1] = turned ? value.re : value.im;
    });
  }

  static UNSKETCH_FN Complex<Pack> reciprocal(Complex<Pack> value) {
    const Pack energy = value.energy();
    return value.conjugate().scaled(energy > 0 ? 1 / energy : splat(0));
  }

  // Aberth's iteration on z^degree − Σ weights[l] z^(degree − 1 − l): Newton's, with the roots repelling.
  UNSKETCH_FN void find_roots(const Team& team, const Real* weights, int degree) const {
    // Off the unit circle and the axes, which a symmetric polynomial would never let them leave.
    team.each_pack(degree, [&](int i) {
      const Complex<Real> offset{Real(0.9), Real(0.37)};
      roots_.set_pack(i, wave(~Word(0) / Word(degree), i) * offset);
    });
    for (int sweep = 0; sweep < kMostSweeps; ++sweep) {
      team.each_pack(degree, [&](int i) {
        const Complex<Pack> root = roots_.pack(i);
        Complex<Pack> value{splat(1), splat(0)}, slope{}, repulsion{};
        for (int l = 0; l < degree; ++l) {
          slope = value.plus_product(slope, root);
          value = Complex<Pack>{splat(-weights[2 * l]), splat(-weights[2 * l + 1])}.plus_product(value, root);
          repulsion =
              repulsion + reciprocal(root - Complex<Pack>{splat(roots_.re[l]), splat(roots_.im()[l])});
        }
        moves_.set_pack(i, value * reciprocal(slope - value * repulsion));
      });
      const Real moved = team.sum(degree, [&](int j) {
        const Real energy = moves_.at(j).energy();
        if (!(energy <= kLargest)) return Real(0);
        // A long leap could overflow the polynomial.
        roots_.set(j, roots_.at(j) - moves_.at(j).scaled(1 / square_root(larger(4 * energy, Real(1)))));
        return energy;
      });
      if (moved < kEpsilon / 64) break;
    }
  }

  const Frames& frames_;
  int* const windows_;
  const Planes roots_, moves_;
};
