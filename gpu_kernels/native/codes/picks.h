// The columns that correlate best with a residual, gathered while the chirps are searched.
//
// A Search class has a list of stages, each more thorough than the last, and offers:
//
//   shortlist(team, stage, round, residual)  how many chirps to try
//   chirp(group, j)                          the j-th of them
//   score(group, chirp, residual)            fills scores(group) with the squared correlation of each of
//                                            the chirp's tones; returns a Pack with the member's largest
//   index(chirp, tone)                       the column number
#pragma once
#include "../common/rank.h"

// The largest of `count` values and its place, the first of equals.
UNSKETCH_FN Peak peak_of(const Group& group, const Real* values, int count) {
  if (kLanes == 1 || count < kLanes) return group.argmax(count, [&](int i) { return values[i]; });
  const int last = count - kLanes;
  Pack tops = load(values + last);
  for (int i = 0; i < last; i += kLanes) tops = larger(load(values + i), tops);
  const Real top = lane_max(tops);
  for (int i = 0;; i = smaller(i + kLanes, last)) {
    const unsigned level = ~greater_bits(splat(top), load(values + i)) & ((1u << kLanes) - 1);
    if (level || i == last) return {top, i + lowest_one(level | 1u << (kLanes - 1))};
  }
}

struct Picks {
  int capacity;
  int* counts;  // each group keeps its own best `capacity`, so they never wait for each other
  Real* scores;
  Index* indices;
  Real* ranked_scores;  // the best of all groups, in order
  Index* ranked;

  UNSKETCH_FN Picks(Arena& arena, int most)
      : capacity(most),
        counts(arena.take<int>(kGroups)),
        scores(arena.take_far<Real>(kGroups * most)),
        indices(arena.take_far<Index>(kGroups * most)),
        ranked_scores(arena.take<Real>(most)),
        ranked(arena.take<Index>(most)) {}

  // Ranks the best columns of the shortlisted chirps that score above `floor`. Returns how many.
  template <class Search>
  UNSKETCH_FN int gather(const Team& team, const Search& search, int chirps, int tones, const Real* residual,
                         Real floor) const {
    Real* own_scores = scores + team.group_number() * capacity;
    Index* own_indices = indices + team.group_number() * capacity;
    int held = 0, next = 0;
    team.each_group(chirps, [&](const Group& group, int j) {
      const Word chirp = search.chirp(group, j);
      const Pack tops = search.score(group, chirp, residual);
      if (!group.sum(Group::kSize, [&](int) { return int(greater_bits(tops, splat(floor))); })) return;
      Real* row = search.scores(group);
      for (Peak peak; (peak = peak_of(group, row, tones)).value > floor;) {
        group.one([&] {
          own_scores[next] = peak.value;
          own_indices[next] = search.index(chirp, peak.index);
          row[peak.index] = 0;
        });
        next = held = smaller(held + 1, capacity);
        if (held < capacity) continue;
        const Peak weakest = group.argmax(capacity, [&](int i) { return -own_scores[i]; });
        floor = -weakest.value;
        next = weakest.index;
      }
    });
    team.each_group(kGroups, [&](const Group& group, int own) { group.one([&] { counts[own] = held; }); });
    return merge(team);
  }

 private:
  struct Found {
    Real score;
    Index index;
    UNSKETCH_FN explicit operator bool() const { return score > 0; }
  };

  UNSKETCH_FN int merge(const Team& team) const {
    int count = counts[0];
    for (int group = 1; group < kGroups; ++group) {
      const int first = group * capacity;
      count += team.compact(
          counts[group], [&](int i) { return Found{scores[first + i], indices[first + i]}; },
          [&](int, int place, Found found) {
            scores[count + place] = found.score;
            indices[count + place] = found.index;
          });
    }
    team.each(count, [&](int i) {
      const int place = rank_of(scores, indices, count, i);
      if (place >= capacity) return;
      ranked_scores[place] = scores[i];
      ranked[place] = indices[i];
    });
    return smaller(count, capacity);
  }
};
