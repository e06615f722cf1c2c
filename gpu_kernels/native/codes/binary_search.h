// The Search (picks.h) of the binary codes. With its chirp taken out, a column is a Walsh function, so
// one transform of the de-chirped residual correlates it with all the tones of that chirp.
#pragma once
#include "binary_columns.h"
#include "binary_shortlist.h"

struct BinarySearch {
  BinaryColumns shape;  // holds a chirp for each group
  int parts;
  Real* scratch;  // for each group: the transform, and for complex values the scores apart
  Vote vote;
  Descent descent;
  Stage stage{};

  template <class Arguments>
  UNSKETCH_FN BinarySearch(const Arguments& arguments, Arena& arena)
      : shape(arguments.code, arena, kGroups),
        parts(1 + arguments.frames.complex_values),
        scratch(arena.take<Real>(kGroups * parts * shape.padded)),
        vote(arguments.vote, arena, arguments.code.log_rows),
        descent(arguments.descent, arena, arguments.code.log_rows) {}

  UNSKETCH_FN Real* scores(const Group& group) const {
    return scratch + group.group_number() * parts * shape.padded;
  }

  UNSKETCH_FN void shortlist(const Team& team, const Stage& next, int round, const Real* residual) {
    stage = next;
    if (stage.method == kSweep) return;
    const bool voting = stage.method == kVote;
    if (voting) {
      vote.open(team);
    } else {
      descent.view = round % descent.tables.views;
    }
    team.each_group(voting ? stage.shifts : (1 << descent.tables.depth) - 1, [&](const Group& group, int j) {
      const int shift = voting ? vote.shift(j) : descent.shift(j + 1);
      Real* power = voting ? scores(group) : descent.power(j + 1);
      shift_spectrum(group, residual, shape.code.log_rows, shift, power);
      if (voting) vote.cast(group, shift, stage.shifts == shape.rows - 1, power);
    });
    if (voting) vote.close(team);
  }

  UNSKETCH_FN Word chirp(const Group& group, int j) const {
    if (stage.method == kSweep) return j;
    return stage.method == kVote ? vote.chirp(group, j, stage.chirps) : descent.chirp(group, j, stage.chirps);
  }

  UNSKETCH_FN Pack score(const Group& group, Word chirp, const Real* residual) const {
    const int padded = shape.padded, words = shape.words;
    Word *low = shape.planes + group.group_number() * shape.stride, *high = low + words;
    group.each(words, [&](int word) {
      const Exponents sum = shape.generator_sum(chirp, word);
      low[word] = sum.low;
      high[word] = sum.high;
    });
    Real* out = scores(group);
    Pack tops = splat(0);
    for (int part = 0; part < parts; ++part) {
      // Re(conj(i^q) × r) is ±Re r or ±Im r. The imaginary part of a value takes −i × r.
      const Real *re = residual + part * padded, *im = re + padded;
      walsh_hadamard(
          group, shape.code.log_rows, out + part * padded,
          [=](int i) { return negate_by(high, i, select_by(low, i, load(im + i), load(re + i))); },
          [=, &tops](int i, Pack pack) {
            const Pack power = part ? load(out + i) + pack * pack : pack * pack;
            store(out + i, power);
            tops = larger(tops, power);
          });
    }
    return tops;
  }

  UNSKETCH_FN Index index(Word chirp, int tone) const {
    return Index(chirp << shape.code.log_rows | Word(tone ^ shape.carried_tone(chirp)));
  }
};
