// The trace steps, as in the *_kernels.py files. Arrays are frame x row, and neighbouring threads
// take neighbouring rows, so every load is coalesced even in a recursion over frames. Work that is
// no recursion is shared out over stretches of frames too. Sums are in double, as on the CPU.

#define FOR_MY_ROW const i64 row = thread_index(); if (row >= rows) return

// One row of a frame x row array.
template <typename T> struct Column {
  T* first;
  i64 rows;
  __device__ T& operator[](i64 frame) const { return first[frame * rows]; }
};
template <typename T> __device__ inline Column<T> column(T* array, i64 row, i64 rows) {
  return {array + row, rows};
}

KERNEL okada(const real* traces, i64 frames, i64 rows, double steepness, real* out) {
  FOR_MY_ROW;
  const auto trace = column(traces, row, rows);
  double left = not_a_number();
  for (i64 t = 0; t < frames; ++t) {
    double value = is_known(trace[t]) ? trace[t] : not_a_number();
    const double right = t + 1 < frames ? trace[t + 1] : not_a_number();
    const double product = (value - left) * (value - right), middle = (left + right) / 2;
    if (is_known(middle)) {
      if (steepness) value += (middle - value) / (1 + exp(-steepness * product));
      else if (product > 0) value = middle;
    }
    out[t * rows + row] = left = value;
  }
}

KERNEL ewma(const real* traces, i64 frames, i64 rows, double weight, real* out) {
  FOR_MY_ROW;
  double level = 0;
  for (i64 at = row; at < frames * rows; at += rows) {
    if (is_known(traces[at])) out[at] = level = weight * traces[at] + (1 - weight) * level;
    else out[at] = not_a_number();
  }
}

KERNEL cusum(const real* traces, i64 frames, i64 rows, double slack, real* out) {
  FOR_MY_ROW;
  double level = 0, total = 0, count = 0;
  for (i64 at = row; at < frames * rows; at += rows) {
    if (is_known(traces[at])) {
      total += traces[at], ++count;
      out[at] = level = greater(0.0, level + (traces[at] - total / count - slack));
    } else out[at] = not_a_number();
  }
}

KERNEL events(const real* traces, i64 frames, i64 rows, double threshold, i64 min_below, bool* out) {
  FOR_MY_ROW;
  i64 below = 0;
  for (i64 at = row; at < frames * rows; at += rows) {
    const bool known = is_known(traces[at]);
    out[at] = known && traces[at] >= threshold && below >= min_below;
    if (known) below = traces[at] < threshold ? below + 1 : 0;
  }
}

// About the first known frame, so that a constant trace has a variance of exactly zero.
__device__ inline void moments(Column<const real> trace, i64 frames, double& mean, double& variance) {
  double origin = 0, total = 0, squares = 0, count = 0;
  for (i64 t = 0; t < frames; ++t) {
    if (!is_known(trace[t])) continue;
    if (!count) origin = trace[t];
    const double offset = trace[t] - origin;
    total += offset, squares += offset * offset, ++count;
  }
  mean = origin + total / count;
  variance = squares / count - (total / count) * (total / count);
}

// `poles` is slow, fast and their three products; then each of those to the power `window`.
KERNEL matched(const real* traces, i64 frames, i64 rows, i64 window, double scale,
               const double* poles, real* out) {
  FOR_MY_ROW;
  const auto trace = column(traces, row, rows);
  double mean, variance, sums[5] = {};
  moments(trace, frames, mean, variance);
  for (i64 first = frames - 1; first > -window; --first) {
    const bool has_new = first >= 0 && is_known(trace[first]);
    const bool has_old = first + window < frames && is_known(trace[first + window]);
    const double fresh = has_new ? trace[first] - mean : 0.0;
    const double old = has_old ? trace[first + window] - mean : 0.0;
    for (int k = 0; k < 5; ++k) {
      const double change = k < 2 ? fresh - poles[5 + k] * old : has_new - poles[5 + k] * has_old;
      sums[k] = poles[k] * sums[k] + change;
    }
    const i64 last = first + window - 1;
    if (last >= frames) continue;
    const double fit = sums[0] - sums[1], energy = sums[2] - 2 * sums[3] + sums[4];
    const bool is_defined = variance > 0 && is_known(trace[last]);
    out[last * rows + row] = is_defined ? scale * (fit - scale * energy / 2) / variance : not_a_number();
  }
}

// A thread takes one window's length of one row, in two scans that never subtract (van Herk 1992).
#define FOR_MY_STRETCH(length) \
  const i64 row = thread_index() % rows, start = thread_index() / rows * (length); \
  if (start >= frames) return; \
  const i64 stop = lesser(frames, start + (length))

KERNEL centred_means(const real* traces, i64 frames, i64 rows, i64 window, double* counts,
                     double* means) {
  FOR_MY_STRETCH(window);
  const auto trace = column(traces, row, rows);
  const i64 behind = (window - 1) / 2;
  double sum = 0, count = 0;
  auto take = [&](i64 t) {
    if (t >= 0 && t < frames && is_known(trace[t])) sum += trace[t], ++count;
  };
  for (i64 t = start + window - 1; t >= start; --t) {
    take(t - behind);
    if (t < stop) means[t * rows + row] = sum, counts[t * rows + row] = count;
  }
  sum = count = 0;
  for (i64 t = start, at = start * rows + row; t < stop; ++t, at += rows) {
    means[at] = is_known(trace[t]) ? (means[at] + sum) / (counts[at] + count) : not_a_number();
    take(t - behind + window);
  }
}

KERNEL trailing_minimum(const double* means, i64 frames, i64 rows, i64 window, double* baseline) {
  FOR_MY_STRETCH(window);
  const auto mean = column(means, row, rows);
  double low = infinity();
  for (i64 t = start + window - 1; t >= start; --t) {
    if (t < stop) baseline[t * rows + row] = low;
    if (t >= window) low = lesser(low, mean[t - window]);
  }
  low = infinity();
  for (i64 t = start, at = start * rows + row; t < stop; ++t, at += rows) {
    low = lesser(low, mean[t]);
    baseline[at] = is_known(mean[t]) ? lesser(baseline[at], low) : not_a_number();
  }
}

// The wanted rank moves by at most one value a frame, so a frame takes a pass or two over its window.
KERNEL running_quantile(const real* traces, i64 frames, i64 rows, i64 window, double quantile,
                        double* baseline) {
  FOR_MY_STRETCH(window);
  const auto trace = column(traces, row, rows);
  real guess = 0;
  for (i64 t = start; t < stop; ++t) {
    double found = not_a_number();
    const i64 first = t - (window - 1) / 2;
    while (is_known(trace[t])) {
      int members = 0, below = 0, equal = 0;
      real under = -infinity(), over = infinity();
      for (i64 u = greater(first, 0LL); u < lesser(first + window, frames); ++u) {
        const real value = trace[u];
        if (!is_known(value)) continue;
        ++members, below += value < guess, equal += value == guess;
        if (value < guess) under = greater(under, value);
        if (value > guess) over = lesser(over, value);
      }
      const double position = quantile * (members - 1);
      const int wanted = position;
      if (wanted < below) guess = under;
      else if (wanted >= below + equal) guess = over;
      else {
        const bool is_between = position > wanted && wanted + 1 == below + equal;
        found = is_between ? guess + (position - wanted) * ((double)over - guess) : guess;
        break;
      }
    }
    baseline[t * rows + row] = found;
  }
}

KERNEL relative_change(const real* traces, i64 frames, i64 rows, const double* baseline,
                       double kept, real* out, bool* has_bad_baseline) {
  FOR_MY_ROW;
  double total = 0, weight = 0;
  bool is_bad = false;
  for (i64 at = row; at < frames * rows; at += rows) {
    const double level = baseline[at], change = (traces[at] - level) / level;
    is_bad |= level <= 0;
    total *= kept, weight *= kept;
    if (level > 0 && is_known(change)) out[at] = (total += change) / ++weight;
    else out[at] = not_a_number();
  }
  has_bad_baseline[row] = is_bad;
}

// The baseline is rounded first, as it is on the CPU.
KERNEL subtract(const real* traces, i64 frames, i64 rows, const double* baseline, real* out) {
  FOR_MY_ROW;
  for (i64 at = row; at < frames * rows; at += rows) out[at] = traces[at] - (real)baseline[at];
}

// Lag x row, at 1 to `lags` times `step` frames.
KERNEL autocovariances(const real* traces, i64 frames, i64 rows, i64 step, i64 lags, double* out) {
  if (thread_index() >= rows * lags) return;
  const auto trace = column(traces, thread_index() % rows, rows);
  const i64 lag = step * (1 + thread_index() / rows);
  double mean, variance, total = 0, count = 0;
  moments(trace, frames, mean, variance);
  for (i64 t = lag; t < frames; ++t) {
    const double product = (trace[t - lag] - mean) * (trace[t] - mean);
    if (is_known(product)) total += product, ++count;
  }
  out[thread_index()] = total / greater(count, 1.0);
}

struct Pool {
  double moment, weight, decay;
  i64 start;
};

// `stack` has frames + 1 pools for each row.
KERNEL deconvolve(const real* traces, i64 frames, i64 rows, const double* factors, Pool* stack,
                  real* spikes, real* denoised) {
  FOR_MY_ROW;
  const auto trace = column(traces, row, rows);
  const auto pools = column(stack, row, rows);
  const double factor = factors[row];
  Pool newest = {0, 0, 1, 0};
  i64 top = 0;
  for (i64 t = 0; t < frames; ++t) {
    const double value = trace[t];
    if (!is_known(value)) newest.decay *= factor;
    else if (value * newest.weight >= newest.moment * newest.decay) {
      pools[top++] = newest;
      newest = {value, 1, factor, t};
    } else {
      newest.moment += newest.decay * value;
      newest.weight += newest.decay * newest.decay;
      newest.decay *= factor;
      for (;; --top) {
        const Pool last = pools[top - 1];
        if (newest.moment * last.weight >= last.moment * last.decay * newest.weight) break;
        newest = {last.moment + last.decay * newest.moment,
                  last.weight + last.decay * last.decay * newest.weight,
                  last.decay * newest.decay, last.start};
      }
    }
  }
  pools[top] = newest;
  double level = 0;
  for (i64 t = 0, next = 1; t < frames; ++t, level *= factor) {
    double spike = 0;
    if (next <= top && pools[next].start == t) {
      const double height = greater(pools[next].moment / pools[next].weight, 0.0);
      spike = greater(height - level, 0.0), level = height, ++next;
    }
    spikes[t * rows + row] = is_known(trace[t]) ? spike : not_a_number();
    denoised[t * rows + row] = is_known(trace[t]) ? level : not_a_number();
  }
}
