// Orthogonal matching pursuit on a Gram table, the whole search in one launch. The search needs only the
// correlations and a Cholesky factor; the residual itself is formed at the end, to refine and to report.
#pragma once
#include "omp_correlations.h"

template <int kParts>
struct Pursuit {
  const Team& team;
  const Omp& omp;
  OmpWork& work;
  const Frame& frame;
  const Real* cleaned;
  Correlations<kParts> correlations;

  // Adds an entry to the fit, and takes what it explains from `energy`. False if the fit already spans it.
  UNSKETCH_FN bool extend(int entry, Real& energy) const {
    correlations.take_losses(entry);
    for (int part = 0; part < kParts; ++part) {
      const int column = correlations.column_of(entry, part), size = work.fit.size;
      const Real* products = correlations.gram_row(entry, part);
      team.each(size, [&](int i) { work.gathered[i] = products[work.chosen[i]]; });
      // The rest of the row arrives during the short, dependent steps that extend the factor.
      for (int i = 0; i < omp.width; i += kAlignment / sizeof(Real)) prefetch(products, i);
      // With losses, the products are differences, and no better than the whole column's rounding.
      const Real least = Cholesky::kLeastNovelty / larger(products[column], kEpsilon);
      const Real diagonal = work.fit.append(team, work.gathered, products[column], work.scratch, least);
      if (diagonal == 0) {
        work.fit.size -= part;
        return false;
      }
      const Real shared = team.sum_packs(
          size, [&](int i) { return load(work.scratch + i) * load_first(work.loads + i, size - i); });
      const Real taken = (correlations.first_correlations[column] - shared) / diagonal;
      // The weights are L⁻ᵀ · loads, so a new load adds its row of L⁻¹.
      const Real* inverse = work.fit.inverse + Index(size) * work.fit.stride;
      team.each_pack(size + 1, [&](int i) {
        store(work.pending + i, load(work.pending + i) + load_first(inverse + i, size + 1 - i) * taken);
      });
      team.one([&] {
        work.chosen[size] = column;
        work.loads[size] = taken;
      });
      energy -= squared(taken);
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
    // The energy is tracked by subtraction, which is good only to a share of the whole.
    Real energy = frame.energy, doubt = 256 * kEpsilon * energy;
    work.fit.size = 0;
    typename Correlations<kParts>::Lead lead{};
    for (bool spent = false;;) {
      const int picks = work.fit.size / kParts;
      spent |= picks == limit;
      if (!spent) {
        if (picks == 0 || !correlations.follow(lead)) lead = correlations.refresh();
        spent = lead.best.value <= rounding_energy(frame) / 4;
      }
      // Noise may hide the last spikes in the energy, though not in the correlations.
      const bool standing_out = frame.fitted == kNoise && lead.best.value > negligible;
      if (spent || (energy <= frame.target + doubt && !standing_out)) {
        energy = settle();
        doubt = 256 * kEpsilon * energy + rounding_energy(frame);
        if (spent || energy <= frame.target) {
          const Stop stop = picks == omp.frames.capacity ? kSparsity
                            : picks == limit             ? kMaxIterations
                                                         : kStalled;
          return finish(item, energy, negligible, stop);
        }
      }
      spent = !extend(lead.best.index, energy);
    }
  }
};

template <int kParts>
UNSKETCH_FN void pursue(const Team& team, const Omp& omp, OmpWork& work, Index item) {
  Frame frame;
  if (!open_frame(team, omp.frames, item, frame)) return;
  const int count = omp.frames.measurement_count;
  const int lost_count = select_where(team, frame.present < count ? count : 0, work.lost,
                                      [&](int i) { return is_lost(frame.measurements[i]); });
  const Correlations<kParts> correlations{team, omp, work, omp.correlations + item * omp.width, lost_count};
  Pursuit<kParts>{team, omp, work, frame, omp.cleaned + item * count, correlations}.run(item);
}

UNSKETCH_FN void omp_real(const Team& team, const Omp& omp, OmpWork& work, Index item) {
  pursue<1>(team, omp, work, item);
}
UNSKETCH_FN void omp_complex(const Team& team, const Omp& omp, OmpWork& work, Index item) {
  pursue<2>(team, omp, work, item);
}
