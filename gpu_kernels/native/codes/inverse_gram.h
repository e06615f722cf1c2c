// The inverse of the Gram matrix of a list of atoms, kept up as atoms come and go.
//
// Unlike a Cholesky factor it drops any atom in one rank-one step, and its diagonal says what each atom
// is worth. The atoms of a code are nearly orthogonal, so little accuracy is lost on the way.
#pragma once
#include "../team/team.h"

struct InverseGram {
  int stride;
  Real* image;  // the result of the latest multiply
  Real* entries;
  int size = 0;

  // Rows are whole packs on the CPU, and odd on CUDA; one more pack keeps them off the same cache sets.
  UNSKETCH_FN static int stride_for(int capacity) { return round_up(capacity, 2 * kLanes) + kLanes; }

  UNSKETCH_FN InverseGram(Arena& arena, int capacity)
      : stride(stride_for(capacity)),
        image(arena.take<Real>(capacity)),
        entries(arena.take<Real>(capacity * stride)) {}

  UNSKETCH_FN Real* row(int j) const { return entries + j * stride; }
  UNSKETCH_FN Real diagonal(int j) const { return row(j)[j]; }

  // image = the inverse × vector. Returns vector · image.
  UNSKETCH_FN Real multiply(const Team& team, const Real* vector) const {
    return team.sum_packs(size, [&](int i) {
      const auto term = [&](int j) { return load(row(j) + i) * vector[j]; };
      Pack first = splat(0), second = first, third = first, fourth = first;
      int j = 0;
      UNSKETCH_ROLLED
      for (; j + 3 < size; j += 4) {
        first += term(j);
        second += term(j + 1);
        third += term(j + 2);
        fourth += term(j + 3);
      }
      UNSKETCH_ROLLED
      for (; j < size; ++j) first += term(j);
      const Pack total = (first + second) + (third + fourth);
      store(image + i, total);
      return total * load_first(vector + i, size - i);
    });
  }

  // Adds the atom whose products were multiplied last. `novelty` is its energy outside the span of the rest.
  // Leaves in `image` the change of all the values that raises its own by −1 and keeps the rest optimal.
  UNSKETCH_FN void append(const Team& team, Real novelty) {
    team.each_pack(size + 1, [&](int i) { store(row(size) + i, splat(0)); });
    team.one([&] { image[size] = -1; });
    add_outer_product(team, size + 1, 1 / novelty);
    ++size;
  }

  UNSKETCH_FN void copy_row(const Team& team, int atom) const {
    team.each_pack(size, [&](int i) { store(image + i, load(row(atom) + i)); });
  }

  // Removes the atom whose row is in `image`. The last atom takes its place.
  UNSKETCH_FN void remove(const Team& team, int atom) {
    add_outer_product(team, size, -1 / image[atom]);
    const int last = --size;
    team.each(atom < last ? last : 0,
              [&](int j) { row(j)[atom] = row(atom)[j] = row(last)[j == atom ? last : j]; });
  }

 private:
  // Over `count` rows and columns. The columns from `size` on count as zeros, whatever they held.
  UNSKETCH_FN void add_outer_product(const Team& team, int count, Real weight) const {
    team.each_pack(count, [&](int i) {
      const Pack scaled = load_first(image + i, count - i) * weight;
      const Word held = (Word(1) << smaller(size - i, kLanes)) - 1;
      const Real* factors = image;
      Real* pack = entries + i;
      UNSKETCH_ROLLED
      for (int j = 0; j < count; ++j, pack += stride)
        store(pack, select_bits(held, load(pack), splat(0)) + scaled * factors[j]);
    });
  }
};
