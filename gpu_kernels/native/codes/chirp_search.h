// The Search (picks.h) of the chirp matrix. With its rate taken out, a column is a tone, so one DFT of
// length p correlates the residual with all the tones of that rate.
//
// The DFT is Bluestein's: with h = (p + 1) / 2, which halves modulo p, k·x = h·(k² + x² − (k − x)²). So it
// is a convolution with ω^(h·n²), between two products with ω^(−h·x²); the first merges with the de-chirp.
#pragma once
#include "../common/phasor.h"
#include "chirp_columns.h"
#include "convolution.h"
#include "effort.h"
#include "picks.h"

// Phases as phasor takes them. Their rounding, times a rate, only blurs the search: the fit is exact.
struct ChirpPhases {
  const Word* square_phases;  // of ω^(x²), as RealBits; zeros in the padding
  const Real* bluestein;      // ω^(−h·k²), planar and padded with zeros
};

struct ChirpSearch {
  const ChirpPhases& phases;
  const ConvolutionTables& tables;
  int prime;
  int padded;
  bool complex_values;
  Real* scratch;  // for each group: the convolution's, which ends up holding the scores
  Real* votes;
  Real* repeated;  // the residual twice over, so that a shift needs no wrap
  const Stage* stage = nullptr;

  template <class Arguments>
  UNSKETCH_FN ChirpSearch(const Arguments& arguments, Arena& arena)
      : phases(arguments.phases),
        tables(arguments.convolution),
        prime(arguments.code.prime),
        padded(padded_rows(prime)),
        complex_values(arguments.frames.complex_values),
        scratch(arena.take<Real>(kGroups * 2 * tables.fft_size)),
        votes(arena.take<Real>(prime)),
        repeated(arena.take<Real>(4 * padded)) {}

  UNSKETCH_FN Real* scores(const Group& group) const {
    return scratch + group.group_number() * 2 * tables.fft_size;
  }

  // A chirp of rate r, shifted by a and multiplied by its own conjugate, is the tone 2·r·a. Each rate gets
  // the power at that tone, summed over the shifts.
  UNSKETCH_FN int shortlist(const Team& team, const Stage& next, int, const Real* residual) {
    stage = &next;
    if (stage->method == kSweep) return prime;
    team.each(2 * padded, [&](int x) {
      repeated[x] = residual[x % prime];
      repeated[2 * padded + x] = residual[padded + x % prime];
      if (x < prime) votes[x] = 0;
    });
    const Planar<const Real> own{residual, padded}, shifted{repeated, 2 * padded},
        bluestein{phases.bluestein, padded};
    team.each_group(stage->shifts, [&](const Group& group, int j) {
      const int shift = j + 1;
      Real* power = scores(group);
      Convolution(tables, power)
          .run(
              group, round_up(prime, kLanes),
              [&](int i) { return times_conjugate(shifted[i + shift], own[i]) * bluestein[i]; },
              [&](int i, ComplexPack pack) { store(power + i, squared(pack.re) + squared(pack.im)); });
      const unsigned modulus = prime;
      group.each(prime,
                 [&](unsigned rate) { scatter_add_one(votes + rate, power[2 * shift * rate % modulus]); });
    });
    return stage->chirps;
  }

  // The winner among the rates j, j + chirps, …
  UNSKETCH_FN Word chirp(const Group& group, int j) const {
    if (stage->method == kSweep) return j;
    const int step = stage->chirps;
    const Peak winner =
        group.argmax((prime - j + step - 1) / step, [&](int i) { return votes[j + i * step]; });
    return j + larger(winner.index, 0) * step;
  }

  UNSKETCH_FN Pack score(const Group& group, Word rate, const Real* residual) const {
    const RealBits* squares = reinterpret_cast<const RealBits*>(phases.square_phases);
    const RealBits merged = unsigned(rate + (prime + 1) / 2) % prime;
    const Phasor constant = phasor(BitsPack{} + RealBits(rate) * squares[1]);
    const Planar<const Real> own{residual, padded}, bluestein{phases.bluestein, padded};
    Real* out = scores(group);
    Pack tops = splat(0);
    Convolution(tables, out)
        .run(
            group, round_up(prime, kLanes),
            [&](int i) {
              const Phasor wave = phasor(load(squares + i) * merged);
              return times_conjugate(own[i], {wave.cosine, wave.sine});
            },
            [&](int i, ComplexPack pack) {
              const ComplexPack product =
                  times_conjugate(pack * bluestein[i], {constant.cosine, constant.sine});
              const Pack power =
                  complex_values ? squared(product.re) + squared(product.im) : squared(product.re);
              store(out + i, power);
              tops = larger(tops, power);
            });
    return tops;
  }

  UNSKETCH_FN Index index(Word rate, int tone) const { return tone * prime + int(rate); }
};
