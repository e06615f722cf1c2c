// Orthogonal matching pursuit on a Gram table, the whole search in one launch.
//
// The search never touches the residual r, only its correlations c = Aᵀr. Each pick gives a unit vector q
// outside the span of the earlier picks, and a direction d = Aᵀq: the pick's row of the Gram table, less
// its share of each earlier direction. Then c loses (qᵀr)·d. A lost row of A comes off the Gram row in
// the same way as a direction does. A complex entry is two real columns, half a table apart.
#pragma once
#include "../common/cholesky.h"
#include "open.h"

struct Omp {
  Frames frames;
  const Real* cleaned;
  Real* correlations;   // Aᵀy for each sketch; overwritten
  const Real* gram;     // width × width
  const Real* rows;     // measurement_count × width
  const Real* columns;  // width × column_stride
  const Real* scales;   // from the weight of a column to the value of its spike
  int width;            // each part is padded with zero columns to a multiple of 128
  int column_stride;
  Real significance;
};

// A group sweeps a tile of kTilePacks runs at a time, with the sums in registers.
constexpr int kRun = Group::kSize * kLanes;
constexpr int kTeamLanes = Team::kSize * kLanes;

struct OmpWork {
  Real* lower;   // for each part of the pick, its row of L
  Real* loads;   // qᵀy of each direction
  Real* peaks;   // each lane's best correlation energy
  Real* places;  // and where that is
  Real* weights;
  Real* scratch;
  Real* gathered;
  int* chosen;
  Real* residual;
  Index* indices;
  Real* values;
  Cholesky fit;
  int* lost;
  Real* directions;  // tile by tile, so that a sweep reads straight through
  int room;

  UNSKETCH_FN OmpWork(const Omp& omp, Arena& arena) {
    room = round_up(omp.frames.capacity * (omp.frames.complex_values ? 2 : 1), kLanes);
    lower = arena.take<Real>(2 * room);
    loads = arena.take<Real>(room);
    peaks = arena.take<Real>(kTeamLanes);
    places = arena.take<Real>(kTeamLanes);
    weights = arena.take<Real>(room);
    scratch = arena.take<Real>(room);
    gathered = arena.take<Real>(room);
    chosen = arena.take<int>(room);
    residual = arena.take<Real>(omp.column_stride);
    indices = arena.take<Index>(omp.frames.capacity);
    values = arena.take<Real>(room);
    fit = Cholesky::take(arena, room);
    lost = arena.take_far<int>(omp.frames.measurement_count);
    directions = arena.take_far<Real>(Index(room) * omp.width);
  }
};

template <int kParts>
struct Pursuit {
  static constexpr int kTilePacks = kParts == 1 && kLanes > 1 ? 8 : 4;
  static constexpr int kTile = kTilePacks * kRun;
  static constexpr int kPartPacks = kTilePacks / kParts;
  static constexpr int kTileEntries = kPartPacks * kRun;

  const Team& team;
  const Omp& omp;
  OmpWork& work;
  const Frame& frame;
  const Real* cleaned;
  Real* correlations;
  int lost_count;

  // How a pick's Gram rows become its directions.
  struct Pick {
    int entry;
    Real reciprocals[kParts];  // of L's diagonal
    Real coupling;             // L's entry between the two parts
    Real loads[kParts];
  };

  UNSKETCH_FN int column_of(int entry, int part) const { return entry + part * (omp.width / kParts); }
  UNSKETCH_FN int pack_offset(int pack) const {
    return column_of(pack % kPartPacks * kRun, pack / kPartPacks);
  }
  UNSKETCH_FN Real* tile_directions(int tile) const {
    return work.directions + Index(tile) * work.room * kTile;
  }

  // Applies a pick, if kUpdate, and finds the entry that correlates best with what is then left.
  template <bool kUpdate>
  UNSKETCH_FN Peak sweep(const Pick& pick) const {
    const int tiles = omp.width / kTile, earlier = work.fit.size - kParts;
    // Every other sweep runs backward, and so starts on the directions that are still in the cache.
    const bool backward = work.fit.size / kParts % 2;
    team.each_pack(kTeamLanes, [&](int member) {
      const int lane = member % kRun;
      Pack best = splat(-1), place = splat(0);
      for (int turn = member / kRun; turn < tiles; turn += kGroups) {
        const int tile = backward ? tiles - 1 - turn : turn, first = tile * kTileEntries + lane;
        Pack left[kTilePacks];
        if constexpr (kUpdate) {
          Pack sums[kParts][kTilePacks];
          gram_rows(pick.entry, first, sums);
          Real* direction = tile_directions(tile) + lane;
          for (int i = 0; i < earlier; ++i, direction += kTile) {
            for (int pack = 0; pack < kTilePacks; ++pack) {
              const Pack along = load(direction + pack * kRun);
              for (int part = 0; part < kParts; ++part)
                sums[part][pack] -= along * work.lower[part * work.room + i];
            }
          }
          for (int pack = 0; pack < kTilePacks; ++pack) {
            left[pack] = load(correlations + first + pack_offset(pack));
            for (int part = 0; part < kParts; ++part) {
              if (part) sums[part][pack] -= sums[0][pack] * pick.coupling;
              sums[part][pack] *= pick.reciprocals[part];
              store(direction + part * kTile + pack * kRun, sums[part][pack]);
              left[pack] -= sums[part][pack] * pick.loads[part];
            }
            store(correlations + first + pack_offset(pack), left[pack]);
          }
        } else {
          for (int pack = 0; pack < kTilePacks; ++pack)
            left[pack] = load(correlations + first + pack_offset(pack));
        }
        for (int pack = 0; pack < kPartPacks; ++pack) {
          Pack energy = squared(left[pack]);
          if constexpr (kParts == 2) energy += squared(left[pack + kPartPacks]);
          place = energy > best ? splat(Real(first + pack * kRun)) : place;
          best = larger(energy, best);
        }
      }
      store(work.peaks + member, best);
      store(work.places + member, place);
    });
    const Peak peak = team.argmax(kTeamLanes, [&](int i) { return work.peaks[i]; });
    return {peak.value, int(work.places[peak.index]) + peak.index % kLanes};
  }

  UNSKETCH_FN void gram_rows(int entry, int first, Pack (&sums)[kParts][kTilePacks]) const {
    for (int part = 0; part < kParts; ++part) {
      const Real* row = omp.gram + Index(column_of(entry, part)) * omp.width + first;
      for (int pack = 0; pack < kTilePacks; ++pack) sums[part][pack] = load(row + pack_offset(pack));
    }
    for (int i = 0; i < lost_count; ++i) {
      const Real* row = omp.rows + Index(work.lost[i]) * omp.width;
      for (int pack = 0; pack < kTilePacks; ++pack) {
        const Pack along = load(row + first + pack_offset(pack));
        for (int part = 0; part < kParts; ++part) sums[part][pack] -= along * row[column_of(entry, part)];
      }
    }
  }

  // The product of two columns over the measurements present.
  UNSKETCH_FN Real product(int a, int b) const {
    const Real whole = omp.gram[Index(a) * omp.width + b];
    if (lost_count == 0) return whole;
    return whole - team.sum(lost_count, [&](int i) {
      const Real* row = omp.rows + Index(work.lost[i]) * omp.width;
      return row[a] * row[b];
    });
  }

  // Adds the pick to the factor. False if the earlier picks already span it.
  UNSKETCH_FN bool extend(Pick& pick) const {
    const int earlier = work.fit.size, tile = pick.entry / kTileEntries;
    for (int part = 0; part < kParts; ++part) {
      const int column = column_of(pick.entry, part);
      const Real* along = tile_directions(tile) + part * kTileEntries + pick.entry % kTileEntries;
      Real* lower = work.lower + part * work.room;
      team.each(earlier, [&](int i) { lower[i] = along[Index(i) * kTile]; });
      Real correlation = correlations[column];
      if (part) {
        const Real shared = team.sum(earlier, [&](int i) { return lower[i] * work.lower[i]; });
        pick.coupling = (product(pick.entry, column) - shared) * pick.reciprocals[0];
        correlation -= pick.coupling * pick.loads[0];
        team.one([&] { lower[earlier] = pick.coupling; });
      }
      const Real diagonal = work.fit.append_row(team, lower, product(column, column));
      if (diagonal == 0) {
        work.fit.size = earlier;
        return false;
      }
      pick.reciprocals[part] = 1 / diagonal;
      pick.loads[part] = correlation * pick.reciprocals[part];
      team.one([&] {
        work.chosen[earlier + part] = column;
        work.loads[earlier + part] = pick.loads[part];
      });
    }
    return true;
  }

  UNSKETCH_FN const Real* chosen_column(int i) const {
    return omp.columns + Index(work.chosen[i]) * omp.column_stride;
  }

  // The true residual of these weights of the chosen columns, and its energy.
  UNSKETCH_FN Real residual_of(const Real* weights) const {
    const int count = omp.frames.measurement_count, size = work.fit.size;
    return team.sum_packs(count, [&](int i) {
      Pack even = load_first(cleaned + i, count - i), odd = splat(0);
      for (int j = 0; j + 1 < size; j += 2) {
        even -= load(chosen_column(j) + i) * weights[j];
        odd -= load(chosen_column(j + 1) + i) * weights[j + 1];
      }
      if (size % 2) even -= load(chosen_column(size - 1) + i) * weights[size - 1];
      const Pack measured = load_first(frame.measurements + i, count - i);
      const Pack left = measured == measured ? even + odd : splat(0);
      store(work.residual + i, left);
      return squared(left);
    });
  }

  // Solves for the weights, refining them while that helps. Returns the energy that they leave.
  UNSKETCH_FN Real settle() const {
    const int size = work.fit.size;
    work.fit.backward(team, work.loads, work.weights);
    for (Real before = kLargest;;) {
      const Real energy = residual_of(work.weights);
      if (energy <= rounding_energy(frame) || !(4 * energy < before)) return energy;
      before = energy;
      team.each_group(size, [&](const Group& group, int j) {
        const Real* column = chosen_column(j);
        const Real correlation = group.sum_packs(
            omp.frames.measurement_count, [&](int i) { return load(column + i) * load(work.residual + i); });
        group.one([&] { work.gathered[j] = correlation; });
      });
      work.fit.solve(team, work.gathered, work.scratch, work.gathered);
      team.each(size, [&](int j) { work.weights[j] += work.gathered[j]; });
    }
  }

  UNSKETCH_FN Real spike_energy(int spike) const {
    return squared(work.weights[spike * kParts]) +
           (kParts == 2 ? squared(work.weights[spike * kParts + 1]) : 0);
  }

  // Reports the fit, without the picks that turned out negligible if it is good enough without them.
  UNSKETCH_FN void finish(Index item, Real energy, Real negligible, Stop stop) const {
    const int picks = work.fit.size / kParts;
    Real least = 0;
    if (team.sum(picks, [&](int spike) { return int(spike_energy(spike) <= negligible); })) {
      team.each(work.fit.size, [&](int j) {
        work.gathered[j] = spike_energy(j / kParts) > negligible ? work.weights[j] : 0;
      });
      const Real pruned = residual_of(work.gathered);
      if (pruned <= larger(frame.target, 16 * rounding_energy(frame))) {
        energy = pruned;
        least = negligible;
      }
    }
    Real* imag = kParts == 2 ? work.values + omp.frames.capacity : nullptr;
    const int count = team.compact(
        picks, [&](int spike) { return spike_energy(spike) > least; },
        [&](int spike, int place, bool) {
          const int entry = work.chosen[spike * kParts];
          work.indices[place] = entry;
          work.values[place] = work.weights[spike * kParts] * omp.scales[entry];
          if constexpr (kParts == 2) imag[place] = work.weights[spike * kParts + 1] * omp.scales[entry];
        });
    report(team, omp.frames, item, frame,
           {count, work.indices, work.values, imag, work.scratch, energy, picks,
            energy <= frame.target ? frame.fitted : stop});
  }

  UNSKETCH_FN void run(Index item) const {
    const Real negligible = negligible_energy(frame, omp.significance);
    const int limit = smaller(omp.frames.capacity, omp.frames.max_iterations);
    // The energy is tracked by subtraction, which is good only to a share of the last true value.
    Real energy = frame.energy, doubt = 256 * kEpsilon * energy;
    work.fit.size = 0;
    Pick pick{};
    Peak peak = sweep<false>(pick);
    for (int picks = 0;; ++picks) {
      pick.entry = peak.index;
      // Noise may hide the last spikes in the energy, though not in the correlations.
      const bool standing_out = frame.fitted == kNoise && peak.value > negligible;
      const bool near = energy <= frame.target + doubt && !standing_out;
      bool spent = picks == limit || peak.value <= rounding_energy(frame) / 4;
      if (!near && !spent) spent = !extend(pick);
      if (near || spent) {
        energy = settle();
        doubt = 256 * kEpsilon * energy + rounding_energy(frame);
        if (spent || energy <= frame.target || !extend(pick)) {
          const Stop stop = picks == omp.frames.capacity ? kSparsity
                            : picks == limit             ? kMaxIterations
                                                         : kStalled;
          return finish(item, energy, negligible, stop);
        }
      }
      for (int part = 0; part < kParts; ++part) energy -= squared(pick.loads[part]);
      if (picks + 1 < limit) peak = sweep<true>(pick);
    }
  }
};

template <int kParts>
UNSKETCH_FN void pursue(const Team& team, const Omp& omp, OmpWork& work, Index item) {
  Frame frame;
  if (!open_frame(team, omp.frames, item, frame)) return;
  const int count = omp.frames.measurement_count;
  const int lost_count = team.compact(
      frame.present < count ? count : 0, [&](int i) { return is_lost(frame.measurements[i]); },
      [&](int i, int place, bool) { work.lost[place] = i; });
  Pursuit<kParts>{
      team, omp, work, frame, omp.cleaned + item * count, omp.correlations + item * omp.width, lost_count}
      .run(item);
}

UNSKETCH_FN void omp_real(const Team& team, const Omp& omp, OmpWork& work, Index item) {
  pursue<1>(team, omp, work, item);
}
UNSKETCH_FN void omp_complex(const Team& team, const Omp& omp, OmpWork& work, Index item) {
  pursue<2>(team, omp, work, item);
}
