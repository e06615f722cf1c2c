// Real least squares by Gram–Schmidt, done twice. Prony's systems are too ill-conditioned for
// common/cholesky.h, whose Gram matrix squares the condition number.
#pragma once
#include "../team/team.h"

class LeastSquares {
 public:
  UNSKETCH_FN LeastSquares(Arena& arena, int most_rows, int most_columns)
      : stride_(most_columns | 1),
        overlaps_(arena.take<Real>(most_columns)),
        solution_(arena.take<Real>(most_columns)),
        triangle_(arena.take<Real>((most_columns + 1) * stride_)),
        basis_(arena.take<Real>((most_columns + 1) * most_rows)),
        inverse_(arena.take_far<Real>(most_columns * stride_)) {}

  // Starts again with no columns. `rows` is whole packs.
  UNSKETCH_FN void reset(int rows) { rows_ = rows, size_ = 0; }
  // Drops the columns after the first `size`.
  UNSKETCH_FN void truncate(int size) { size_ = size; }

  // Where the caller writes a vector before `append`, `solve` or `project`.
  UNSKETCH_FN Real* next() const { return basis_ + size_ * rows_; }

  // Removes from the next vector what the columns explain, and returns the energy left.
  UNSKETCH_FN Real project(const Team& team) const {
    Real* vector = next();
    Real energy = 0;
    for (int pass = 0; pass < 2; ++pass) {
      team.each_group(size_, [&](const Group& group, int j) {
        const Real overlap =
            group.sum_packs(rows_, [&](int i) { return load(basis_ + j * rows_ + i) * load(vector + i); });
        group.one([&] {
          overlaps_[j] = overlap;
          entry(j, size_) = pass ? entry(j, size_) + overlap : overlap;
        });
      });
      energy = team.sum_packs(rows_, [&](int i) {
        Pack left = load(vector + i);
        for (int j = 0; j < size_; ++j) left -= load(basis_ + j * rows_ + i) * overlaps_[j];
        store(vector + i, left);
        return squared(left);
      });
    }
    return energy;
  }

  // Makes the next vector a column. If nothing in it is new but rounding, its unknown will be 0, and the
  // answer is false.
  UNSKETCH_FN bool append(const Team& team) {
    Real* vector = next();
    const Real energy = team.sum_packs(rows_, [&](int i) { return squared(load(vector + i)); });
    const Real novel = project(team);
    const bool independent = novel > squared(kRounding) * energy && novel > kSmallestEnergy;
    const Real diagonal = independent ? square_root(novel) : 0, normal = independent ? 1 / diagonal : 0;
    team.each_pack(rows_, [&](int i) {
      store(vector + i, independent ? load(vector + i) * normal : splat(0));
      if (i == 0) entry(size_, size_) = normal;
    });
    ++size_;
    return independent;
  }

  // The unknowns that bring the columns nearest to the next vector.
  UNSKETCH_FN const Real* solve(const Team& team) const {
    project(team);
    for (int j = size_ - 1; j >= 0; --j) {
      const Real unknown = entry(j, size_) * entry(j, j);
      team.each(j + 1, [&](int i) {
        if (i == j) solution_[j] = unknown;
        if (i < j) entry(i, size_) -= entry(i, j) * unknown;
      });
    }
    return solution_;
  }

  // The energy that a change of 1 in unknown j costs when the others make up for it as best they can.
  // It is for callbacks, each member with its own j.
  UNSKETCH_FN Real stiffness(int j) const {
    Real* row = inverse_ + j;  // of the triangle's inverse; members' rows are interleaved
    Real total = 0;
    for (int column = j; column < size_; ++column) {
      Real sum = column == j;
      for (int i = j; i < column; ++i) sum -= row[i * stride_] * entry(i, column);
      total += squared(row[column * stride_] = sum * entry(column, column));
    }
    return total > 0 && total <= kLargest ? 1 / total : 0;
  }

 private:
  static constexpr Real kRounding = 4 * kEpsilon;
  static constexpr Real kSmallestEnergy = Real(kSingle ? 1e-30 : 1e-200);

  // The triangular factor, with reciprocals on its diagonal.
  UNSKETCH_FN Real& entry(int row, int column) const { return triangle_[column * stride_ + row]; }

  const int stride_;
  Real* const overlaps_;
  Real* const solution_;
  Real* const triangle_;
  Real* const basis_;
  Real* const inverse_;
  int rows_ = 0;
  int size_ = 0;
};
