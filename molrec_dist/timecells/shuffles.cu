// The shuffles of scan_kernels.py and paper_kernels.py, with the same offsets and the same order of
// sums. A warp takes a shuffle. A rotated trial is a contiguous slice, so its lanes' loads coalesce.

struct Cell {
  u64 key;
  i64 trials, frames;
  // Rows of `stride`: nulls.Scannable for the scan, rotation_kernels.lay_out_frames for the paper.
  const float* laid;
  i64 stride;
  // `room` values of scratch for each warp; null if they are in shared memory.
  float* scratch;
  i64 room;
  i64 first, stop;
  double* out;

  // For `scan_shuffles`.
  const i64* places;
  const float* precisions;
  i64 enough;
  // moving_kernels.Moves. Trials are rotated if `reach` is 0.
  const i64* origins;
  const i64* bounds;
  const float* weights;
  i64 reach, groups, attempts;
  // contrasts.Contrasts.
  const i64* scales;
  const i64* before_scales;
  const i64* before;
  const float* allowed;
  const float* centring;
  i64 bins, padded_bins, contrasts, levels;

  // For `paper_shuffles`: paper_kernels.Prepared.
  const float* pairs;
  const i64* onset_trials;
  const i64* onset_frames;
  i64 onsets, ridge;
  double odd_total;
};

constexpr double TIE = 1e-5;
constexpr int BIN_FRAMES = 3;

__device__ inline float* my_scratch(const Cell& cell) {
  return (cell.scratch ? cell.scratch : dynamic_shared()) + warp_index() * cell.room;
}

// SplitMix64, as in counter_kernels.py.
__device__ inline u64 random_bits(u64 key, u64 counter) {
  u64 bits = key + (counter + 1) * 0x9E3779B97F4A7C15ULL;
  bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL;
  bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL;
  return bits ^ (bits >> 31);
}

// Shuffle -1 is the data as it is.
__device__ inline void draw_offsets(const Cell& cell, i64 shuffle, int* offsets) {
  __syncwarp();
  for (int trial = lane_index(); trial < cell.trials; trial += WARP) {
    const u64 bits = random_bits(cell.key, shuffle * ((cell.trials + 1) / 2) + trial / 2);
    const u64 half = trial % 2 ? bits & 0xFFFFFFFFULL : bits >> 32;
    offsets[trial] = shuffle < 0 ? 0 : (half * cell.frames) >> 32;
  }
  __syncwarp();
}

// As in moving_kernels.py.
__device__ inline void draw_starts(const Cell& cell, i64 shuffle, int* starts) {
  __syncwarp();
  for (int group = lane_index(); group < cell.groups; group += WARP) {
    const i64 first = cell.bounds[group], stop = cell.bounds[group + 1];
    i64 chosen = 0;
    for (int attempt = 0; shuffle >= 0 && attempt < cell.attempts; ++attempt) {
      const u64 counter = (shuffle * cell.groups + group) * cell.attempts + attempt;
      const u64 half = random_bits(cell.key, counter) >> 32;
      const i64 shift = (i64)((half * (2 * cell.reach + 1)) >> 32) - cell.reach;
      bool fits = true;
      for (i64 trial = first; fits && trial < stop; ++trial) {
        const i64 start = cell.origins[trial] + shift;
        fits = start >= 0 && start < cell.frames && cell.weights[start] > 0;
      }
      if (fits) {
        chosen = shift;
        break;
      }
    }
    for (i64 trial = first; trial < stop; ++trial) starts[trial] = cell.origins[trial] + chosen;
  }
  __syncwarp();
}

__device__ inline float scan_statistic(const Cell& cell, i64 shuffle) {
  const int bins = cell.bins;
  // A row for each scale: the sums of 1, 2, 4, ... bins.
  float* table = my_scratch(cell);
  int* starts = (int*)(table + cell.levels * bins);
  if (cell.reach) draw_starts(cell, shuffle, starts);
  else draw_offsets(cell, shuffle, starts);
  double mean = 0;
  for (int bin = lane_index(); bin < bins; bin += WARP) {
    float sum = 0;
    for (int trial = 0; trial < cell.trials; ++trial) {
      const i64 place = cell.places[starts[trial]] + bin;
      sum = cell.reach ? fmaf(cell.weights[starts[trial]], cell.laid[place], sum)
                       : sum + cell.laid[trial * cell.stride + place];
    }
    table[bin] = sum;
    mean += (double)sum * cell.centring[bin];
  }
  mean = warp_sum(mean);
  for (int scale = 0; scale + 1 < cell.levels; ++scale) {
    __syncwarp();
    float* row = table + scale * bins;
    for (int bin = lane_index(); bin + (2 << scale) <= bins; bin += WARP)
      row[bins + bin] = row[bin] + row[bin + (1 << scale)];
  }
  __syncwarp();
  float best = 0;
  for (int which = 0; which < cell.contrasts; ++which) {
    const int size = 1 << cell.scales[which], before = cell.before[which];
    const float* window = table + cell.scales[which] * bins + before;
    const float* earlier = table + cell.before_scales[which] * bins;
    const float ratio = before ? (float)size / before : 0, level = before ? 0 : size * mean;
    for (int bin = lane_index(); bin + before + size <= bins; bin += WARP)
      if (cell.allowed[which * cell.padded_bins + bin])
        best = greater(best, (window[bin] - ratio * earlier[bin] - level) * cell.precisions[which]);
  }
  return warp_max(best);
}

// A block takes a cell. `out` is the statistic, its exceedances, and the shuffles used.
KERNEL scan_shuffles(const Cell* cells) {
  __shared__ bool exceeds[WARPS];
  const Cell& cell = cells[blockIdx.x];
  const double observed = scan_statistic(cell, -1);
  i64 exceedances = 0, used = 0;
  while (used < cell.stop && exceedances < cell.enough) {
    const float statistic = scan_statistic(cell, used + warp_index());
    if (lane_index() == 0) exceeds[warp_index()] = statistic >= observed - TIE;
    __syncthreads();
    // In order, so that it stops at the same shuffle as the CPU.
    for (int warp = 0; warp < WARPS && used < cell.stop && exceedances < cell.enough; ++warp)
      exceedances += exceeds[warp], ++used;
    __syncthreads();
  }
  if (threadIdx.x == 0) cell.out[0] = observed, cell.out[1] = exceedances, cell.out[2] = used;
}

struct Scores {
  double left, right, entropy, ratio;
};

__device__ inline Scores paper_scores(const Cell& cell, i64 shuffle) {
  const int trials = cell.trials, frames = cell.frames, lane = lane_index();
  const int bins = (frames + BIN_FRAMES - 1) / BIN_FRAMES;
  int *offsets = (int*)my_scratch(cell), *histogram = offsets + trials;
  for (int bin = lane; bin < bins; bin += WARP) histogram[bin] = 0;
  draw_offsets(cell, shuffle, offsets);

  // Even lanes sum the left bin, and odd lanes the right one.
  float side = 0;
  for (int trial = 0; trial < trials; ++trial)
    side += cell.pairs[2 * ((i64)trial * frames + offsets[trial]) + lane % 2];

  for (int onset = lane; onset < cell.onsets; onset += WARP) {
    const int frame = cell.onset_frames[onset] + frames - offsets[cell.onset_trials[onset]];
    atomicAdd(histogram + frame % frames / BIN_FRAMES, 1);
  }
  __syncwarp();
  double entropy = 0;
  for (int bin = lane; bin < bins; bin += WARP) {
    const double count = histogram[bin], width = lesser(BIN_FRAMES, frames - bin * BIN_FRAMES);
    if (count) entropy += count * log2(count * BIN_FRAMES / width);
  }

  float highest = -infinity();
  int peak = 0;
  for (int frame = lane; frame < frames; frame += WARP) {
    float sum = 0;
    for (int trial = 0; trial < trials; trial += 2)
      sum += cell.laid[trial * cell.stride + offsets[trial] + frame];
    if (sum > highest) highest = sum, peak = frame;
  }
  peak = -warp_max(highest == warp_max(highest) ? -peak : -frames);
  double on_ridge = 0;
  for (int trial = 1 + 2 * lane; trial < trials; trial += 2 * WARP)
    for (int step = 0; step < cell.ridge; ++step) {
      const int frame = lesser(greater(peak - (int)cell.ridge / 2 + step, 0), frames - 1);
      on_ridge += cell.laid[trial * cell.stride + offsets[trial] + frame];
    }
  on_ridge = warp_sum(on_ridge);
  const float left = __shfl_sync(ALL_LANES, side, 0), right = __shfl_sync(ALL_LANES, side, 1);
  return {left, right, warp_sum(entropy), on_ridge / (cell.odd_total - on_ridge)};
}

// A block takes one cell's shuffles `first` to `stop`. `out` has a row for each warp: the data's
// entropy, the shuffles that it beats by mean, by information and by ratio, and their ratios' sum.
KERNEL paper_shuffles(const Cell* cells) {
  const Cell& cell = cells[blockIdx.x];
  const Scores data = paper_scores(cell, -1);
  double tallies[5] = {data.entropy};
  for (i64 shuffle = cell.first + warp_index(); shuffle < cell.stop; shuffle += WARPS) {
    const Scores found = paper_scores(cell, shuffle);
    tallies[1] += data.left > found.left + TIE && data.right > found.right + TIE;
    tallies[2] += data.entropy > found.entropy + TIE;
    tallies[3] += data.ratio > found.ratio + TIE * fabs(found.ratio);
    if (is_known(found.ratio)) tallies[4] += found.ratio;
  }
  if (lane_index() == 0)
    for (int k = 0; k < 5; ++k) cell.out[5 * warp_index() + k] = tallies[k];
}
