// What the columns of the code schemes have in common, and the encoder that follows from it.
//
// Inside the kernels a column's entries have size 1, not 1/√rows, and a vector is its real parts and then
// its imaginary parts, `padded` of each. An atom is a column, or i times one, so that a complex spike is
// two real unknowns. A Columns class computes a few atoms at a time:
//
//   rows, padded
//   set(crew, atom, index, turned)       makes an atom of column `index`, times i if `turned`
//   add_to(sum, atom, i, weight)         sum += weight × the atom's pack at i
//   times(atom, i, entries)              Re(conj(the atom's pack at i) × entries)
//   skip_lost(team, measured)            from now on, products leave out the NaN entries of `measured`
//   products(team, atom, out)            out[j] = the real inner product with atom j, for j ≤ atom
//   move(team, from, to)
#pragma once
#include "../common/spike_lists.h"
#include "../team/lanes.h"

struct ComplexPack {
  Pack re;
  Pack im;
};

// Whole words of a bit plane, and whole packs.
UNSKETCH_FN int padded_rows(int rows) { return round_up(rows, 64); }

// The pack at i of the sum of the first `count` atoms, each times its weight.
template <class Columns>
UNSKETCH_FN ComplexPack combine_atoms(const Columns& columns, const Real* weights, int count, int i) {
  ComplexPack even{splat(0), splat(0)}, odd = even;
  int atom = 0;
  UNSKETCH_ROLLED
  for (; atom + 1 < count; atom += 2) {
    columns.add_to(even, atom, i, weights[atom]);
    columns.add_to(odd, atom + 1, i, weights[atom + 1]);
  }
  if (atom < count) columns.add_to(even, atom, i, weights[atom]);
  return {even.re + odd.re, even.im + odd.im};
}

constexpr int kEncodedAtoms = 32;  // made at a time

template <class Columns>
struct EncodeWork {
  Columns columns;
  Real* sum;

  template <class Arguments>
  UNSKETCH_FN EncodeWork(const Arguments& arguments, Arena& arena)
      : columns(arguments.code, arena, kEncodedAtoms), sum(arena.take<Real>(2 * columns.padded)) {}
};

template <class Arguments, class Columns>
UNSKETCH_FN void encode_code(const Team& team, const Arguments& arguments, EncodeWork<Columns>& work,
                             Index item) {
  const SpikeLists& lists = arguments.lists;
  const SpikeList spikes = spike_list(lists, item);
  Columns& columns = work.columns;
  const int complex_values = lists.complex_values, atoms = spikes.count << complex_values;
  Real *re = work.sum, *im = re + columns.padded;
  team.each_pack(2 * columns.padded, [&](int i) { store(re + i, splat(0)); });
  for (int first = 0; first < atoms; first += kEncodedAtoms) {
    const int count = smaller(kEncodedAtoms, atoms - first);
    team.each_group(count, [&](const Group& group, int atom) {
      columns.set(group, atom, spikes.indices[(first + atom) >> complex_values], atom & complex_values);
    });
    team.each_pack(columns.padded, [&](int i) {
      const ComplexPack sum = combine_atoms(columns, spikes.values + first, count, i);
      store(re + i, load(re + i) + sum.re);
      store(im + i, load(im + i) + sum.im);
    });
  }
  const int complex_rows = lists.measurement_count > columns.rows;
  const Real unit = 1 / square_root(Real(columns.rows));
  team.each(lists.measurement_count, [&](int i) {
    spikes.sketch[i] = re[(i & complex_rows) * columns.padded + (i >> complex_rows)] * unit;
  });
}
