// The paper's recurrence, as in paper_kernels.py. A block takes one strand with one template.
// Templates are first scored with two rows each; the winners then run again and keep their choices.

struct Search {
  i64 bins, samples;
  const int* errors;
  const int* trials;
  // Template x sample.
  const float* log_error;
  const float* log_correct;
  i64 which;
  // The kinetic term of a step of 1, 2, ... samples.
  const float* steps;
  i64 look_back;
  double kept;
  i64 first_start, last_start, first_end, last_end;
  // Room for two rows; null if they are in shared memory.
  float* rows;
  float* score;
  // Null unless the path is wanted: bin x sample, and a sample for each bin.
  int* choices;
  i64* path;
};

KERNEL best_path(const Search* searches) {
  const Search& search = searches[blockIdx.x];
  const int samples = search.samples;
  const float* log_error = search.log_error + search.which * samples;
  const float* log_correct = search.log_correct + search.which * samples;
  float* memory = search.rows ? search.rows : dynamic_shared();
  for (i64 bin = 0; bin < search.bins; ++bin) {
    float* row = memory + (bin % 2) * samples;
    const float* before = memory + (1 - bin % 2) * samples;
    const float wrong = search.errors[bin], right = search.trials[bin] - search.errors[bin];
    for (int t = threadIdx.x; t < samples; t += THREADS) {
      const bool may_start = bin == 0 && t >= search.first_start && t <= search.last_start;
      float best = may_start ? 0.0f : -infinity();
      int choice = 0;
      for (int back = 1, most = bin ? lesser(t, (int)search.look_back) : 0; back <= most; ++back) {
        const float score = before[t - back] + search.steps[back - 1];
        if (score > best) best = score, choice = back;
      }
      row[t] = fmaf(right, log_correct[t], fmaf(wrong, log_error[t], best)) * (float)search.kept;
      if (search.choices) search.choices[bin * samples + t] = choice;
    }
    __syncthreads();
  }
  if (warp_index()) return;
  const float* row = memory + ((search.bins - 1) % 2) * samples;
  float mine = -infinity();
  int end = samples;
  for (int t = search.first_end + lane_index(); t <= search.last_end; t += WARP)
    if (row[t] > mine) mine = row[t], end = t;
  const float best = warp_max(mine);
  end = -warp_max(mine == best ? -end : -samples);
  if (lane_index()) return;
  *search.score = best;
  for (i64 bin = search.bins - 1; search.path && end < samples && bin >= 0; --bin) {
    search.path[bin] = end;
    end -= search.choices[bin * samples + end];
  }
}
