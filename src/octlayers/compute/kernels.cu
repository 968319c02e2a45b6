// The CUDA versions of patches.py and chain.py, which document the arrays and the method.
// NVRTC compiles this file, so it includes no header. Threads share nothing.

#define MAX_FEATURES 64
#define IMPOSSIBLE -1e5f
#define STATISTICS 8
#define NEGLIGIBLE 1e-10
enum { MEAN, VARIANCE, PULL, LOG_NORMALISER, DATA, SHAPE, ENTROPY, MUTUAL_INFORMATION };

__device__ float log_add(float one, float two) {
  return fmaxf(one, two) + log1pf(expf(-fabsf(one - two)));
}

// One thread per B-scan, node and row.
extern "C" __global__ void class_scores(
    const float* padded, const long long* spans, const float* filters, const float* quadratic,
    float* out, int batch, int width, int nodes, int rows, int size, int count, int classes,
    int components, int normalise) {
  const long long thread = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (thread >= (long long)batch * nodes * rows) return;
  const int row = thread % rows, node = thread / rows % nodes;
  const long long bscan = thread / rows / nodes;
  const int height = rows + size - 1, taps = size * size + 1;
  const long long* span = spans + (bscan * nodes + node) * 3;
  const float* patch = padded + (bscan * width + span[0]) * height + row;
  const long long stride = (long long)nodes * rows;
  float* scores = out + bscan * classes * stride + (long long)node * rows + row;
  if (row < span[1] || row >= span[2]) {
    for (int index = 0; index < classes; ++index) scores[index * stride] = IMPOSSIBLE;
    return;
  }

  float features[MAX_FEATURES + 1];
  for (int feature = 0; feature < count; ++feature) {
    const float* filter = filters + feature * taps;
    float sum = filter[taps - 1];
    for (int across = 0; across < size; ++across)
      for (int down = 0; down < size; ++down)
        sum += filter[across * size + down] * patch[across * height + down];
    features[feature] = sum;
  }
  features[count] = 1.0f;

  const float* weight = quadratic;
  float whole = -3e38f;
  for (int index = 0; index < classes; ++index) {
    float own = -3e38f;
    for (int component = 0; component < components; ++component) {
      float sum = 0.0f;
      for (int one = 0; one <= count; ++one) {
        float inner = 0.0f;
        for (int two = one; two <= count; ++two) inner += *weight++ * features[two];
        sum += inner * features[one];
      }
      own = log_add(own, sum);
    }
    scores[index * stride] = own;
    whole = log_add(whole, own);
  }
  if (normalise)
    for (int index = 0; index < classes; ++index) scores[index * stride] -= whole;
}

// A thread's array in scratch memory, interleaved with those of the other threads.
struct Line {
  double* first;
  long long step;
  __device__ double& operator[](int index) const { return first[index * step]; }
};

struct Link {
  double slope, offset, variance, floor_nats, tail, half, reach, decay;
  __device__ Link(const double* link, double limit)
      : slope(link[0]), offset(link[1]), variance(link[2]), floor_nats(limit), tail(exp(-limit)),
        half(0.5 / link[2]), reach(sqrt(2 * limit * link[2])), decay(exp(-1 / link[2])) {}
  __device__ double centre(int m) const { return slope * m + offset; }
  __device__ int begin(int m, int first) const {
    return (int)fmax(ceil(centre(m) - reach), fmax((double)first, (double)m));
  }
  __device__ int end(int m, int last) const {
    return (int)fmin(floor(centre(m) + reach) + 1, (double)last);
  }
};

__device__ double log_guide(int row, const double* guide, double limit) {
  const double distance = row - guide[0];
  return guide[1] > 0 ? -fmin(distance * distance / (2 * guide[1]), limit) : 0.0;
}

__device__ double log_scale(double variance) {
  return variance > 0 ? 0.5 * log(6.283185307179586 * variance) : 0.0;
}

__device__ void push(Line message, int low, int high, const Link& link, int first, int last,
                     Line out) {
  double above = 0.0;
  for (int n = low; n < last; ++n) {
    if (n < high) above += message[n];
    if (n >= first) out[n] = link.tail * above;
  }
  for (int m = low; m < high; ++m) {
    const int begin = link.begin(m, first), end = link.end(m, last);
    if (begin >= end || message[m] <= 0) continue;
    const double distance = begin - link.centre(m), base = message[m] * link.tail;
    double value = message[m] * exp(-link.half * distance * distance);
    double step = exp(-link.half * (2 * distance + 1));
    for (int n = begin; n < end; ++n, value *= step, step *= link.decay)
      out[n] += fmax(value - base, 0.0);
  }
}

__device__ double pull(Line message, int low, int high, const Link& link, int first, int last,
                       Line ratio, Line out) {
  double below = 0.0, gain = 0.0;
  for (int n = first > high ? first : high; n < last; ++n) below += ratio[n];
  for (int m = high - 1; m >= low; --m) {
    if (first <= m && m < last) below += ratio[m];
    double total = link.tail * below;
    const int begin = link.begin(m, first), end = link.end(m, last);
    if (begin < end && message[m] > 0) {
      double distance = begin - link.centre(m), lift = 0.0;
      double value = exp(-link.half * distance * distance);
      double step = exp(-link.half * (2 * distance + 1));
      for (int n = begin; n < end; ++n, ++distance, value *= step, step *= link.decay) {
        total += fmax(value - link.tail, 0.0) * ratio[n];
        lift += value * ratio[n] * (link.floor_nats - link.half * distance * distance);
      }
      gain += message[m] * lift;
    }
    out[m] = message[m] * total;
  }
  return gain - link.floor_nats;
}

__device__ void describe(Line marginal, int first, int last, const float* evidence,
                         const double* guide, double limit, double* out) {
  double mean = 0, square = 0, drag = 0, data = 0, shape = 0, entropy = 0;
  for (int n = first; n < last; ++n) {
    const double share = marginal[n];
    if (share <= 0) continue;
    const double weight = log_guide(n, guide, limit);
    mean += share * (n - first);
    square += share * (n - first) * (n - first);
    if (weight > -limit) drag += share * (n - guide[0]);
    data -= share * evidence[n];
    shape -= share * weight;
    entropy -= share * log(share);
  }
  out[MEAN] = first + mean;
  out[VARIANCE] = fmax(square - mean * mean, 0.0);
  out[PULL] = drag;
  out[DATA] = data;
  out[SHAPE] = shape + log_scale(guide[1]);
  out[ENTROPY] = entropy;
}

// One thread per B-scan and column. Each has (2 * count + 3) * rows doubles of scratch
// and 2 * count ints of windows.
extern "C" __global__ void sum_product(
    const float* evidence, const double* links, const double* guides, const double* limits,
    const double* levels, double* statistics, float* quantiles, double* scratch, int* windows,
    int batch, int count, int columns, int rows, int level_count) {
  const long long thread = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  const long long threads = (long long)batch * columns;
  if (thread >= threads) return;
  const double guide_floor = limits[0], link_floor = limits[1], depth = limits[2];
  const long long layer = (long long)columns * rows;
  evidence += thread / columns * count * layer + thread % columns * rows;
  links += thread * count * 3;
  guides += thread * count * 2;
  statistics += thread * count * STATISTICS;
  quantiles += thread * count * level_count;
  int* low = windows + thread * 2 * count;
  int* high = low + count;
  auto line = [&](int index) { return Line{scratch + threads * rows * index + thread, threads}; };

  for (int k = 0; k < count; ++k) {
    const float* own = evidence + k * layer;
    const Line forward = line(k), incoming = line(count + k);
    int first = k ? low[k - 1] : 0, last = rows;
    // The window is cut twice: on evidence and guide, then with the incoming message.
    double peak = 0;
    for (int pass = 0; pass < 2; ++pass) {
      if (pass && k)
        push(line(k - 1), low[k - 1], high[k - 1], Link(links + 3 * k, link_floor), first, last,
             incoming);
      const double faintest = peak - depth;
      peak = -1e300;
      for (int n = first; n < last; ++n) {
        if (!pass) forward[n] = own[n] + log_guide(n, guides + 2 * k, guide_floor);
        if (pass && k) forward[n] += forward[n] >= faintest ? log(incoming[n]) : -1e300;
        peak = fmax(peak, forward[n]);
      }
      while (first < last - 1 && forward[first] < peak - depth) ++first;
      while (last - 1 > first && forward[last - 1] < peak - depth) --last;
    }
    for (int n = first; n < last; ++n)
      forward[n] = forward[n] >= peak - depth ? exp(forward[n] - peak) : 0.0;
    low[k] = first;
    high[k] = last;
    double* out = statistics + k * STATISTICS;
    out[LOG_NORMALISER] = peak - log_scale(guides[2 * k + 1]);
    if (k) out[LOG_NORMALISER] -= log_scale(links[3 * k + 2]);
    out[MUTUAL_INFORMATION] = 0;
  }

  const int end = count - 1;
  double total = 0;
  for (int n = low[end]; n < high[end]; ++n) total += line(end)[n];
  statistics[end * STATISTICS + LOG_NORMALISER] += log(total);
  for (int n = low[end]; n < high[end]; ++n) line(2 * count + end % 2)[n] = line(end)[n] / total;
  for (int k = end; k >= 0; --k) {
    const Line own = line(2 * count + k % 2), ratio = line(2 * count + 2);
    double* out = statistics + k * STATISTICS;
    int first = low[k], last = high[k];
    while (first < last - 1 && own[first] < NEGLIGIBLE) ++first;
    while (last - 1 > first && own[last - 1] < NEGLIGIBLE) --last;
    describe(own, first, last, evidence + k * layer, guides + 2 * k, guide_floor, out);
    double passed = 0;
    for (int index = 0, n = first; index < level_count; ++index) {
      while (n < last - 1 && passed + own[n] < levels[index]) passed += own[n++];
      quantiles[k * level_count + index] = n - 0.5 + (levels[index] - passed) / own[n];
    }
    if (k < end) {
      out[STATISTICS + MUTUAL_INFORMATION] += out[ENTROPY];
      for (int n = first; n < last; ++n)
        if (own[n] > 0) out[STATISTICS + MUTUAL_INFORMATION] += own[n] * log(line(k)[n]);
    }
    if (k) {
      for (int n = first; n < last; ++n) {
        ratio[n] = own[n] / line(count + k)[n];
        out[MUTUAL_INFORMATION] -= own[n] * log(line(count + k)[n]);
      }
      const Link link(links + 3 * k, link_floor);
      const double log_link = pull(line(k - 1), low[k - 1], high[k - 1], link, first, last, ratio,
                                   line(2 * count + (k - 1) % 2));
      out[MUTUAL_INFORMATION] += log_link;
      out[SHAPE] += log_scale(link.variance) - log_link;
    }
  }
}
