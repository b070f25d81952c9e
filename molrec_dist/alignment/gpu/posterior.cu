// Forward and backward passes, as in hmm/pass_kernels.py. A block takes one strand with one
// template, and its threads take neighbouring samples. The last two rows are in shared memory,
// unless the window is too long for that.

struct Pass {
  i64 bins, samples;
  const i64* low;
  const i64* high;
  const i64* offsets;
  // A bin lasts shortest + i samples with the chance taps[i], or longer with a geometric tail.
  const float* taps;
  i64 tap_count, shortest;
  double tail, pole;
  // A row is a segment, whose bins lie `shifts` samples on. Each has a weight for the surprise
  // that `trace` predicts there, and a last weight is for their squares.
  const float* weights;
  const i64* shifts;
  i64 shift_count;
  float* trace;
  // Room for two rows; null if they are in shared memory.
  float* rows;
  double* evidence;

  // For `predict`, which fills `trace`.
  const float* basis;
  const double* shape;
  i64 first, terms, stride;
  const double* filter;
  i64 table_size;
  double table_reach;
  double* states;

  // For `backward` and `summarise`: every row, which becomes the posterior.
  float* kept;
  const float* features;
  const double* levels;
  i64 feature_count, feature_stride, level_count;
  double* quantiles;
  double* means;
};

constexpr float CLIP_BITS = 40.0f;
constexpr float NEGLIGIBLE = 1e-10f;
constexpr float EXTINCT = 1e-20f;
constexpr float HEADROOM = 0x1p60f;

// A row is zero outside low to high.
struct Row {
  float* values;
  int low, high;
  __device__ float at(int t) const { return t >= low && t < high ? values[t] : 0.0f; }
};

// y[i] = pole * y[i - 1] + x[i] across the block, going on from `carry`, which it advances.
__device__ inline float pause_scan(float x, float pole, float& carry) {
  __shared__ float of_warp[WARPS];
  float power = pole, reach = pole;
  for (int step = 1; step < WARP; step *= 2) {
    float before = __shfl_up_sync(ALL_LANES, x, step);
    if (lane_index() >= step) x += power * before;
    if (lane_index() & step) reach *= power;
    power *= power;
  }
  if (lane_index() == WARP - 1) of_warp[warp_index()] = x;
  __syncthreads();
  for (int warp = 0; warp < WARPS; ++warp) {
    if (warp == warp_index()) x += reach * carry;
    carry = power * carry + of_warp[warp];
  }
  __syncthreads();
  return x;
}

// use(t, sum over d of q[d] * row[t - way * d]) for each t from `low` to `high`.
template <int way, typename Use>
__device__ inline void spread(const Pass& pass, Row row, int low, int high, Use use) {
  const int shortest = pass.shortest, taps = pass.tap_count, paused = shortest + taps;
  const float tail = pass.tail, pole = pass.pole;
  // The scan must begin where the first pause can end.
  const int first = way > 0 ? lesser(low, row.low + paused) : greater(high, row.high - paused) - 1;
  const int count = way > 0 ? high - first : first + 1 - low;
  float carry = 0;
  for (int tile = 0; tile < count; tile += THREADS) {
    const int t = first + way * (tile + (int)threadIdx.x);
    float sum = tail ? tail * pause_scan(row.at(t - way * paused), pole, carry) : 0.0f;
    if (t < low || t >= high) continue;
    for (int tap = 0; tap < taps; ++tap) sum += pass.taps[tap] * row.at(t - way * (shortest + tap));
    use(t, sum);
  }
}

__device__ inline float emission(const Pass& pass, int bin, int t) {
  const float* weight = pass.weights + (pass.shift_count + 1) * bin;
  float bits = 0;
  for (int part = 0; part < pass.shift_count; ++part) {
    // A last segment's padding can lie past the window.
    const int at = t + pass.shifts[part];
    const float surprise = at < pass.samples ? pass.trace[at] : 0.0f;
    bits += surprise * (weight[part] + weight[pass.shift_count] * surprise);
  }
  return exp2f(lesser(greater(bits, -CLIP_BITS), CLIP_BITS));
}

__device__ inline float* row_memory(const Pass& pass, int bin) {
  return (pass.rows ? pass.rows : dynamic_shared()) + (bin % 2) * pass.samples;
}

// As curve_kernels.to_heights.
__device__ inline float height(const Pass& pass, float drive) {
  const double* filter = pass.filter;
  if (!pass.table_size) return filter[2] / (1 + expf((float)(-drive - filter[1])));
  const double last = pass.table_size - 1, *table = filter + 9;
  const double share = (drive + filter[1] + pass.table_reach) / (2 * pass.table_reach);
  const double place = lesser(greater(share * last, 0.0), last);
  const int below = lesser(place, last - 1);
  return filter[2] * (table[below] + (table[below + 1] - table[below]) * (place - below));
}

// As prediction_kernels.predict. `filter` is its FILTER_FIELDS, the two lags, and the table.
KERNEL predict(const Pass* passes) {
  const Pass& pass = passes[blockIdx.x];
  const double* filter = pass.filter;
  const int samples = pass.samples;
  float* rate = pass.trace;
  double total = 0;
  for (int t = threadIdx.x; t < samples; t += THREADS) {
    float drive = 0;
    for (int term = 0; term < pass.terms; ++term)
      drive += (float)(filter[0] * pass.shape[term]) *
               pass.basis[(pass.first + term) * pass.stride + t];
    rate[t] = height(pass, drive);
    total += rate[t];
  }
  const double centre = block_sum(total) / samples;
  if (threadIdx.x) return;
  // The filter feeds on its own output, and costs far less than the pass that follows.
  const int updates = greater(1, (int)(1 / filter[7] + 0.5));
  const double lags[2] = {greater(filter[7], 1.0), greater(filter[8] * updates, 1.0)};
  for (int t = 0; t < samples; ++t) {
    double state[2], sum = 0;
    for (int part = 0; part < 2; ++part) {
      const int back = lags[part];
      const double* past = pass.states + part * samples + t - back;
      state[part] = t > back ? past[0] + (lags[part] - back) * (past[-1] - past[0]) : 0.0;
    }
    for (int update = 0; update < updates; ++update) {
      const double surprise = rate[t] - centre - state[0] - state[1];
      for (int part = 0; part < 2; ++part)
        state[part] = filter[5 + part] * (state[part] + filter[3 + part] * surprise);
      sum += surprise;
    }
    pass.states[t] = state[0], pass.states[samples + t] = state[1];
    rate[t] = sum / updates;
  }
}

KERNEL forward(const Pass* passes) {
  const Pass& pass = passes[blockIdx.x];
  Row before = {};
  double evidence = 0;
  float total = 1;
  for (int bin = 0; bin < pass.bins; ++bin) {
    const Row row = {row_memory(pass, bin), (int)pass.low[bin], (int)pass.high[bin]};
    const float scale = 1 / total;
    float mine = 0;
    auto emit = [&](int t, float prior) {
      mine += row.values[t] = prior * scale * emission(pass, bin, t);
      if (pass.kept) pass.kept[pass.offsets[bin] + t - row.low] = row.values[t];
    };
    if (bin) spread<1>(pass, before, row.low, row.high, emit);
    else for (int t = row.low + threadIdx.x; t < row.high; t += THREADS) emit(t, 1.0f);
    total = block_sum(mine);
    if (!(total > EXTINCT)) {
      evidence = -infinity();
      break;
    }
    if (threadIdx.x == 0) evidence += log((double)total);
    before = row;
  }
  if (threadIdx.x == 0) *pass.evidence = evidence;
}

KERNEL backward(const Pass* passes) {
  const Pass& pass = passes[blockIdx.x];
  if (!is_known(*pass.evidence)) return;
  Row after = {};
  float total = 1;
  for (int bin = pass.bins - 1; bin >= 0; --bin) {
    const Row row = {row_memory(pass, bin), (int)pass.low[bin], (int)pass.high[bin]};
    float* kept = pass.kept + pass.offsets[bin];
    const float scale = 1 / total;
    float mine = 0;
    auto weigh = [&](int t, float future) {
      row.values[t] = future * scale;
      mine += kept[t - row.low] * (HEADROOM * row.values[t]);
    };
    if (bin < pass.bins - 1) spread<-1>(pass, after, row.low, row.high, weigh);
    else for (int t = row.low + threadIdx.x; t < row.high; t += THREADS) weigh(t, 1.0f);
    const float mass = block_sum(mine);
    mine = 0;
    // States with no posterior are dropped, or they would set the scale for those that have.
    for (int t = row.low + threadIdx.x; t < row.high; t += THREADS) {
      const float joint = kept[t - row.low] * (HEADROOM * row.values[t]);
      const bool matters = joint > NEGLIGIBLE * mass;
      kept[t - row.low] = matters ? joint / mass : 0.0f;
      mine += row.values[t] = matters ? row.values[t] * emission(pass, bin, t) : 0.0f;
    }
    total = block_sum(mine);
    if (!(mass > 1e-30f && total > 1e-36f)) {
      if (threadIdx.x == 0) *pass.evidence = -infinity();
      return;
    }
    after = row;
  }
}

// As summary_kernels.summarise. A warp takes a bin, and `parts` blocks share a pass's bins.
KERNEL summarise(const Pass* passes, i64 parts) {
  const Pass& pass = passes[blockIdx.x / parts];
  if (!is_known(*pass.evidence)) return;
  const int lane = lane_index();
  for (int bin = blockIdx.x % parts * WARPS + warp_index(); bin < pass.bins; bin += parts * WARPS) {
    const int low = pass.low[bin], width = pass.high[bin] - low;
    const float* posterior = pass.kept + pass.offsets[bin];
    for (int feature = 0; feature < pass.feature_count; ++feature) {
      const float* values = pass.features + feature * pass.feature_stride + low;
      float sum = 0;
      for (int i = lane; i < width; i += WARP) sum += posterior[i] * values[i];
      sum = warp_sum(sum);
      if (lane == 0) pass.means[bin * pass.feature_count + feature] = sum;
    }
    double* quantiles = pass.quantiles + bin * pass.level_count;
    double below = 0;
    int level = 0, last = low;
    for (int tile = 0; tile < width && level < pass.level_count; tile += WARP) {
      const double mass = tile + lane < width ? posterior[tile + lane] : 0.0;
      if (!__ballot_sync(ALL_LANES, mass > 0)) continue;
      double through = mass;
      for (int step = 1; step < WARP; step *= 2) {
        const double before = __shfl_up_sync(ALL_LANES, through, step);
        if (lane >= step) through += before;
      }
      through += below;
      below = __shfl_sync(ALL_LANES, through, WARP - 1);
      for (; level < pass.level_count && pass.levels[level] < below; ++level) {
        const int crossing = __ffs(__ballot_sync(ALL_LANES, through > pass.levels[level])) - 1;
        last = low + tile + crossing + 1;
        if (lane == crossing) quantiles[level] = last - (through - pass.levels[level]) / mass;
      }
    }
    // Rounding can leave the total just short of a level that is very near 1.
    for (level += lane; level < pass.level_count; level += WARP) quantiles[level] = last;
  }
}
