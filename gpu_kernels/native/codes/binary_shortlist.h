// The quadratic reconstruction algorithm's way to the chirps that are present, with no sweep of them all.
//
// A column with matrix P, shifted by a and multiplied by its own conjugate, is the Walsh tone Pa. So the
// spectrum of that product of the residual has a peak at Pa for each spike, over a floor of cross terms.
#pragma once
#include "../team/walsh_hadamard.h"
#include "columns.h"
#include "effort.h"
#include "picks.h"

// The power spectrum of residual(x ^ shift) × conj(residual(x)). The real part of that product is even
// about the shift and the imaginary part odd: their spectra never overlap, and one real transform has both.
UNSKETCH_FN void shift_spectrum(const Group& group, const Real* residual, int log_rows, int shift,
                                Real* power) {
  const Real *re = residual, *im = residual + padded_rows(1 << log_rows);
  walsh_hadamard(
      group, log_rows, power,
      [=](int i) {
        const Pack x = load(re + i), y = load(im + i);
        return load_shifted(re, i, shift) * (x - y) + load_shifted(im, i, shift) * (x + y);
      },
      [=](int i, Pack pack) { store(power + i, pack * pack); });
}

// The sum of the generators named by the bits of `choice`.
UNSKETCH_FN Word combine_generators(const Word* generators, unsigned choice) {
  Word chirp = 0;
  UNSKETCH_ROLLED
  for (; choice; choice &= choice - 1) chirp ^= generators[lowest_one(choice)];
  return chirp;
}

// Made by gpu_kernels/codes/shortlists.py, as is DescentTables.
struct VoteTables {
  // Bit k of the place of a pair (a, u) is u·G_k·a, for generator G_k. It is linear in each of a and u,
  // so the table has it only for their low kVoteSplit bits, and then for their other bits.
  const int* vote_places;
  const Word* vote_generators;
  int vote_bits;  // how many generators; 0 if no stage votes
};

constexpr int kVoteSplit = 5, kVoteLows = 1 << kVoteSplit;

// Gives every chirp its summed power at the tones Pa. With W the transform of a's power spectrum, that
// is Σ W(a, u) · (−1)^(u·P·a), which is one transform over the bits of the chirp's number.
struct Vote {
  const VoteTables& tables;
  int log_rows;
  int* places;  // width() for each group
  Real* votes;

  UNSKETCH_FN int width() const { return kVoteLows + padded_rows(1 << log_rows) / kVoteLows; }

  UNSKETCH_FN void open(const Team& team) const {
    team.each_pack(1 << tables.vote_bits, [&](int i) { store(votes + i, splat(0)); });
  }

  // An odd multiplier visits every shift but 0, in an order that soon spans them all.
  UNSKETCH_FN int shift(int j) const { return int((j + 1) * 0x9e3779b1u) & ((1 << log_rows) - 1); }

  // W(a, u) = W(u, a), so when all the shifts vote, half the pairs are enough.
  UNSKETCH_FN void cast(const Group& group, int shift, bool all_shifts, Real* power) const {
    walsh_hadamard(group, log_rows, power);
    const int width = this->width();
    const int* low = tables.vote_places + shift % kVoteLows * width;
    const int* high = tables.vote_places + (kVoteLows + shift / kVoteLows) * width;
    int* own = places + group.group_number() * width;
    Real* tally = votes;
    group.each(width, [=](int i) { own[i] = low[i] ^ high[i]; });
    group.each(all_shifts ? shift : 1 << log_rows, [=](unsigned u) {
      scatter_add_one(tally + (own[u % kVoteLows] ^ own[kVoteLows + u / kVoteLows]), power[u]);
    });
  }

  // The first entry would add the same to every chirp, and cost the others their precision.
  UNSKETCH_FN void close(const Team& team) const {
    team.one([&] { votes[0] = 0; });
    walsh_hadamard(team, tables.vote_bits, votes);
  }

  // The winner of the j-th of `count` districts. The generators are scrambled, so that neighbours part.
  UNSKETCH_FN Word chirp(const Group& group, int j, int count) const {
    const int size = (1 << tables.vote_bits) / count;
    return combine_generators(tables.vote_generators,
                              j * size + peak_of(group, votes + j * size, size).index);
  }
};

// A view is `depth` shifts a_0, a_1, …, and generators in levels: those of level l map every earlier shift to
// 0.
struct DescentTables {
  const int* view_shifts;        // [view][s]: the sum of the shifts named by the bits of s
  const int* view_levels;        // [view][level]: its first generator; and last, their count
  const Word* view_generators;   // [view][generator]
  const int* view_tones;         // [view][generator][s]: G × that shift
  const int* view_choice_tones;  // [view][level][choice of its generators]: their sum × a_level
  int views;
  int depth;  // 0 if no stage descends
};

// For sets too large to vote on. From each of many peaks at the first shift, fixes P one shift at a time:
// P·a_l is the choice with the most power over the 2^l shifts that it settles.
struct Descent {
  const DescentTables& tables;
  int rows;
  int* tones;  // of each group's chirp so far, at each shift
  Real* powers;
  int view;

  UNSKETCH_FN int shift(int s) const { return tables.view_shifts[(view << tables.depth) + s]; }
  UNSKETCH_FN Real* power(int s) const { return powers + s * padded_rows(rows); }

  UNSKETCH_FN Word chirp(const Group& group, int j, int count) const {
    const int depth = tables.depth, span = 1 << depth, padded = padded_rows(rows);
    const int* levels = tables.view_levels + view * (depth + 1);
    int* own = tones + group.group_number() * span;
    group.each(span, [=](int s) { own[s] = 0; });
    Word chirp = 0;
    for (int level = 0; level < depth; ++level) {
      const int choices = (1 << (levels[level + 1] - levels[level])) / (level ? 1 : count);
      const int first = level ? 0 : j * choices, settled = 1 << level;
      const int* choice_tones = tables.view_choice_tones + (view * depth + level) * rows + first;
      const Real* level_powers = power(settled);
      const Peak best = group.argmax(choices, [=](int choice) {
        Real total = 0;
        UNSKETCH_ROLLED
        for (int s = 0; s < settled; ++s)
          total += level_powers[s * padded + (own[settled + s] ^ choice_tones[choice])];
        return total;
      });
      const unsigned choice = first + larger(best.index, 0);
      const int generator = view * levels[depth] + levels[level];
      chirp ^= combine_generators(tables.view_generators + generator, choice);
      for (unsigned rest = choice; rest; rest &= rest - 1) {
        const int* added = tables.view_tones + (generator + lowest_one(rest)) * span;
        group.each(span, [=](int s) { own[s] ^= added[s]; });
      }
    }
    return chirp;
  }
};
