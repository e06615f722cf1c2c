// The Search (picks.h) of the binary codes. With its chirp taken out, a column is a Walsh function, so
// one transform of the de-chirped residual correlates it with all the tones of that chirp.
#pragma once
#include "binary_columns.h"
#include "binary_shortlist.h"

#if !defined(__CUDACC_RTC__)
// One thread with its loops written out, for transforms of a constant size: every offset is then a constant.
struct UnrolledCrew {
  template <class F>
  UNSKETCH_FN void each_pack(int count, F f) const {
#pragma GCC unroll 16
    for (int i = 0; i < count; i += kLanes) f(i);
  }
};
#endif

struct BinarySearch {
  const BinaryCode& code;
  int parts;
  Word* planes;   // for each group: its chirp
  Real* scratch;  // for each group: a transform for each part, and in the end the scores
  const VoteTables& vote_tables;
  const DescentTables& descent_tables;
  int* places = nullptr;  // the scratch of a vote or a descent
  Real* powers;
  const Stage* stage = nullptr;
  int view = 0;

  template <class Arguments>
  UNSKETCH_FN BinarySearch(const Arguments& arguments, Arena& arena)
      : code(arguments.code),
        parts(1 + arguments.frames.complex_values),
        planes(arena.take<Word>(kGroups * 2 * table_words(rows()))),
        scratch(arena.take<Real>(kGroups * parts * padded_rows(rows()))),
        vote_tables(arguments.vote),
        descent_tables(arguments.descent),
        powers(arena.take_far<Real>(
            larger(1 << vote_tables.vote_bits, padded_rows(rows()) << descent_tables.depth))) {
    places = arena.take<int>(kGroups * larger(vote().width(), 1 << descent_tables.depth));
  }

  UNSKETCH_FN Vote vote() const { return {vote_tables, code.log_rows, places, powers}; }
  UNSKETCH_FN Descent descent() const { return {descent_tables, rows(), places, powers, view}; }
  UNSKETCH_FN int rows() const { return 1 << code.log_rows; }
  UNSKETCH_FN Real* scores(const Group& group) const {
    return scratch + group.group_number() * parts * padded_rows(rows());
  }

  UNSKETCH_FN int shortlist(const Team& team, const Stage& next, int round, const Real* residual) {
    stage = &next;
    if (stage->method == kSweep) return stage->chirps;
    const bool voting = stage->method == kVote;
    if (voting) {
      vote().open(team);
    } else {
      view = round % descent_tables.views;
    }
    team.each_group(voting ? stage->shifts : (1 << descent_tables.depth) - 1, [&](const Group& group, int j) {
      const int shift = voting ? vote().shift(j) : descent().shift(j + 1);
      Real* power = voting ? scores(group) : descent().power(j + 1);
      shift_spectrum(group, residual, code.log_rows, shift, power);
      if (voting) vote().cast(group, shift, stage->shifts == rows() - 1, power);
    });
    if (voting) vote().close(team);
    return stage->chirps + 1;
  }

  UNSKETCH_FN Word chirp(const Group& group, int j) const {
    if (stage->method == kSweep) return j;
    // Spikes that share a chirp can cancel each other's peaks, and they often share the first.
    if (j == stage->chirps) return 0;
    const Word found = stage->method == kVote ? vote().chirp(group, j, stage->chirps)
                                              : descent().chirp(group, j, stage->chirps);
    return found ? found : kNoChirp;
  }

  UNSKETCH_FN Pack score(const Group& group, Word chirp, const Real* residual) const {
#if !defined(__CUDACC_RTC__)
    // The sizes that are swept by default, and long enough to gain.
    if (kLanes >= 4 && code.log_rows == 7) return score(UnrolledCrew{}, 0, 7, chirp, residual);
    if (kLanes >= 4 && code.log_rows == 9) return score(UnrolledCrew{}, 0, 9, chirp, residual);
#endif
    return score(group, group.group_number(), code.log_rows, chirp, residual);
  }

  UNSKETCH_FN Index index(Word chirp, int tone) const {
    return Index(chirp << code.log_rows | Word(tone ^ carried_tone(code, chirp)));
  }

 private:
  template <class Crew>
  UNSKETCH_FN Pack score(const Crew& crew, int group, int log_rows, Word chirp, const Real* residual) const {
    const int size = 1 << log_rows, padded = padded_rows(size);
    Word *low = planes + group * 2 * table_words(size), *high = low + table_words(size);
    crew.each_pack(padded / kRealWidth, [&](int i) {
      const auto sum = generator_sum(code, size, chirp, [=](const Word* plane) {
        return load(reinterpret_cast<const RealBits*>(plane) + i);
      });
      store_bits(low, i, sum.low);
      store_bits(high, i, sum.high);
    });
    Real* first = scratch + group * parts * padded;
    Pack tops = splat(0);
    UNSKETCH_ROLLED
    for (int part = 0; part < parts; ++part) {
      // Re(conj(i^q) × r) is ±Re r or ±Im r. The imaginary part of a value takes −i × r.
      const Real *re = residual + part * padded, *im = re + padded;
      Real* out = first + part * padded;
      walsh_hadamard(
          crew, log_rows, out,
          [=](int i) { return negate_by(high, i, select_by(low, i, load(im + i), load(re + i))); },
          [=, &tops](int i, Pack pack) {
            store(out + i, pack * pack);
            tops = larger(tops, pack * pack);
          });
    }
    if (parts == 1) return tops;
    crew.each_pack(size, [&](int i) {
      store(first + i, load(first + i) + load(first + padded + i));
      tops = larger(tops, load(first + i));
    });
    return tops;
  }
};
