// The decoder of sparse-fourier. Each round names tones in the residual (buckets.h), keeps those that
// stand out of it, and fits all the values to the samples present by conjugate gradients.
#pragma once
#include "../common/frame.h"
#include "buckets.h"

struct SparseFourierArguments {
  Frames frames;
  SampleRuns matrix;
  BucketTables tables;
  Real significance;  // a tone must explain this many samples' share of the residual
};

class ToneSearch {
 public:
  UNSKETCH_FN ToneSearch(const SparseFourierArguments& arguments, Arena& arena)
      : arguments_(arguments),
        room_(3 * arguments.frames.capacity + 8),
        products_(arguments.matrix, arena),
        positions_(arena.take<Index>(room_)),
        values_(Planes::take(arena, room_)),
        direction_(Planes::take(arena, room_)),
        residual_(Planes::take(arena, products_.sample_count())),
        image_(Planes::take(arena, products_.sample_count())),
        measured_(Planes::take(arena, products_.sample_count())),
        buckets_(arguments.matrix, arguments.tables, arena),
        candidates_(arena.take<Index>(larger(room_, buckets_.slots()))),
        correlations_(Planes::take(arena, larger(room_, buckets_.slots()))),
        gains_(arena.take<Real>(correlations_.size)) {}

  UNSKETCH_FN void decode(const Team& team, Index item) {
    const Frames& frames = arguments_.frames;
    if (!open_frame(team, frames, item, frame_)) return;
    team.each(measured_.size, [&](int i) {
      measured_.set(
          i, {frame_.measurements[2 * i] * frame_.scale, frame_.measurements[2 * i + 1] * frame_.scale});
    });
    count_ = 0;
    int rounds = 0, limit = 2 * frames.capacity;  // spare tones keep a long tail out of the buckets
    Stop stop = kStalled;
    Real before = kLargest;
    for (bool searching = true, changed = true;;) {
      if (changed) measure(team);
      if (count_ > 0) fit(team);
      if ((changed = prune(team, limit))) continue;
      if (!searching) break;
      const bool gaining = energy_ > frame_.target && energy_ < before - least_gain();
      if (gaining && rounds == frames.max_iterations) stop = kMaxIterations;
      before = energy_;
      if (gaining && rounds < frames.max_iterations && (++rounds, add_tones(team))) continue;
      if (count_ <= frames.capacity) break;
      searching = false, limit = frames.capacity, stop = kSparsity;
      changed = prune(team, limit);
    }
    measure(team);  // the fit's running residual has drifted by rounding
    if (energy_ <= frame_.target) stop = enough_present(team) ? frame_.fitted : kAmbiguous;
    team.each(count_, [&](int j) { values_.set(j, values_.at(j).scaled(1 / arguments_.matrix.entry_size)); });
    const Real* imag = frames.complex_values ? values_.im() : nullptr;
    report(team, frames, item, frame_, {count_, positions_, values_.re, imag, gains_, energy_, rounds, stop});
  }

 private:
  static constexpr int kMostSteps = 40;
  static constexpr Real kRounding = 8 * kEpsilon;

  // The energy of a tone of size 1.
  UNSKETCH_FN Real tone_energy() const { return Real(frame_.present) / 2; }
  UNSKETCH_FN Real least_gain() const {
    return larger(arguments_.significance * energy_ / tone_energy(), squared(kRounding) * frame_.energy);
  }
  UNSKETCH_FN Complex<Real> allowed(Complex<Real> value) const {
    return {value.re, arguments_.frames.complex_values ? value.im : 0};
  }

  // Leaves the samples of these values in image_, and returns their energy.
  UNSKETCH_FN Real synthesise(const Team& team, Planes values) const {
    products_.synthesise(team, count_, positions_, [&](int j) { return values.at(j); }, image_);
    return team.sum_packs(2 * image_.size, [&](int i) {
      const Pack kept = where_present(load(measured_.re + i), load(image_.re + i));
      store(image_.re + i, kept);
      return squared(kept);
    });
  }

  // residual = from − share × image
  UNSKETCH_FN void subtract(const Team& team, Planes from, Real share) {
    energy_ = team.sum_packs(2 * residual_.size, [&](int i) {
      const Pack left = zero_if_lost(load(from.re + i)) - share * load(image_.re + i);
      store(residual_.re + i, left);
      return squared(left);
    });
  }

  UNSKETCH_FN void measure(const Team& team) {
    synthesise(team, values_);
    subtract(team, measured_, 1);
  }

  // Stops when a step gains less than the noise in the values, or reaches rounding.
  UNSKETCH_FN void fit(const Team& team) {
    Real last_slope = 0;
    for (int step = 0; step < kMostSteps && energy_ > squared(2 * kEpsilon) * frame_.energy; ++step) {
      products_.correlate(team, count_, positions_, residual_, correlations_);
      const Real slope = team.sum(count_, [&](int j) { return allowed(correlations_.at(j)).energy(); });
      if (slope < Real(0.05) * count_ * energy_) return;
      team.each(count_, [&](int j) {
        const Complex<Real> kept = step ? direction_.at(j).scaled(slope / last_slope) : Complex<Real>{};
        direction_.set(j, allowed(correlations_.at(j)) + kept);
      });
      const Real curvature = synthesise(team, direction_);
      if (!(curvature > 0)) return;
      const Real share = slope / curvature;
      team.each(count_, [&](int j) { values_.set(j, values_.at(j) + direction_.at(j).scaled(share)); });
      subtract(team, residual_, share);
      last_slope = slope;
    }
  }

  // Whether entry i of gains_ is worth a place among `places`.
  UNSKETCH_FN bool earns_place(const Index* positions, int count, int places, int i) const {
    return gains_[i] > least_gain() && (count <= places || rank_of(gains_, positions, count, i) < places);
  }

  // Keeps at most `limit` tones, and none that the residual could have made. Returns whether any went.
  UNSKETCH_FN bool prune(const Team& team, int limit) {
    struct Kept {
      Complex<Real> value;
      Index position;
      UNSKETCH_FN explicit operator bool() const { return position >= 0; }
    };
    const int count = count_;
    team.each(count, [&](int j) { gains_[j] = values_.at(j).energy() * tone_energy(); });
    team.each(count,
              [&](int j) { candidates_[j] = earns_place(positions_, count, limit, j) ? positions_[j] : -1; });
    count_ = team.compact(
        count, [&](int j) { return Kept{values_.at(j), candidates_[j]}; },
        [&](int, int place, Kept kept) {
          positions_[place] = kept.position, values_.set(place, kept.value);
        });
    return count_ < count;
  }

  // Lists new tones, with no value yet. Returns whether there were any.
  UNSKETCH_FN bool add_tones(const Team& team) {
    // A tone between two buckets, or with samples lost, reads smaller than it is.
    const int named = buckets_.name_tones(team, residual_, least_gain() / tone_energy() / 4, candidates_);
    products_.correlate(team, named, candidates_, residual_, correlations_);
    team.each(named, [&](int i) {
      int listed = 0;
      for (int j = 0; j < count_; ++j) listed += positions_[j] == candidates_[i];
      gains_[i] = listed ? 0 : allowed(correlations_.at(i)).energy() / tone_energy();
    });
    const int added = team.compact(
        named, [&](int i) { return earns_place(candidates_, named, room_ - count_, i); },
        [&](int i, int place, bool) {
          positions_[count_ + place] = candidates_[i];
          values_.set(count_ + place, {0, 0});
        });
    count_ += added;
    return added > 0;
  }

  // A trial that keeps over half of every run tells any two positions apart. With less, it may be that
  // only even times are left, or only the runs that give a position's top bits.
  UNSKETCH_FN bool enough_present(const Team& team) const {
    const SampleRuns& matrix = arguments_.matrix;
    if (frame_.present == arguments_.frames.measurement_count) return true;
    for (int trial = 0; trial < matrix.trials; ++trial) {
      const int thin_runs = team.sum(matrix.runs, [&](int run) {
        const int first = (trial * matrix.runs + run) * matrix.run_length;
        int lost = 0;
        for (int i = first; i < first + matrix.run_length; ++i) lost += is_lost(measured_.at(i).energy());
        return int(2 * lost >= matrix.run_length);
      });
      if (thin_runs == 0) return true;
    }
    return false;
  }

  const SparseFourierArguments& arguments_;
  const int room_;
  const RunProducts products_;
  Index* const positions_;
  const Planes values_, direction_;
  const Planes residual_, image_;  // zero where lost
  const Planes measured_;          // scaled, and NaN where lost
  const Buckets buckets_;
  Index* const candidates_;
  const Planes correlations_;
  Real* const gains_;
  Frame frame_{};
  int count_ = 0;
  Real energy_ = 0;  // of the residual
};

UNSKETCH_FN void sparse_fourier_decode(const Team& team, const SparseFourierArguments&, ToneSearch& search,
                                       Index item) {
  search.decode(team, item);
}
