// The columns of the chirp matrix: entry x of column tone × p + rate is ω^(rate + tone·x + rate·x²).
#pragma once
#include "../common/frame.h"
#include "columns.h"

// Made by gpu_kernels/codes/chirp.py.
struct ChirpCode {
  const Real* roots;        // ω^k, as re, im pairs
  const unsigned* squares;  // x² mod p
  int prime;
};

struct ChirpColumns {
  const ChirpCode& code;
  int rows;
  int padded;
  Real* entries;  // of each atom; 0 where the measurement is lost
  const Real* measured = nullptr;

  UNSKETCH_FN ChirpColumns(const ChirpCode& chirp_code, Arena& arena, int atoms)
      : code(chirp_code),
        rows(code.prime),
        padded(padded_rows(rows)),
        entries(arena.take_far<Real>(Index(atoms) * 2 * padded)) {}

  UNSKETCH_FN Real* atom_at(int atom) const { return entries + atom * 2 * padded; }

  template <class Crew>
  UNSKETCH_FN void set(const Crew& crew, int atom, Index index, bool turned) const {
    const unsigned prime = rows, tone = unsigned(index) / prime, rate = unsigned(index) % prime;
    Real *re = atom_at(atom), *im = re + padded;
    crew.each(padded, [&](int x) {
      const Real* root = code.roots + 2 * (x < rows ? (rate * (1 + code.squares[x]) + tone * x) % prime : 0);
      re[x] = measured && is_lost(measured[x]) ? 0 : turned ? -root[1] : root[0];
      im[x] = measured && is_lost(measured[padded + x]) ? 0 : turned ? root[0] : root[1];
    });
  }

  UNSKETCH_FN ComplexPack pack_at(int atom, int i) const {
    return {load(atom_at(atom) + i), load(atom_at(atom) + padded + i)};
  }

  UNSKETCH_FN void add_to(ComplexPack& sum, int atom, int i, Real weight) const {
    const ComplexPack own = pack_at(atom, i);
    sum = {sum.re + own.re * weight, sum.im + own.im * weight};
  }

  UNSKETCH_FN Pack times(int atom, int i, ComplexPack other) const {
    const ComplexPack own = pack_at(atom, i);
    return own.re * other.re + own.im * other.im;
  }

  UNSKETCH_FN void skip_lost(const Team&, const Real* sketch) { measured = sketch; }

  UNSKETCH_FN void products(const Team& team, int atom, Real* out) const {
    team.each_group(atom + 1, [&](const Group& group, int j) {
      const Real product = group.sum_packs(rows, [&](int i) { return times(atom, i, pack_at(j, i)); });
      group.one([&] { out[j] = product; });
    });
  }

  UNSKETCH_FN void move(const Team& team, int from, int to) const {
    team.each_pack(2 * padded, [&](int i) { store(atom_at(to) + i, load(atom_at(from) + i)); });
  }
};
