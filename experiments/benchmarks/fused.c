/* The seasonal workload and nothing else, as one SIMD kernel: about the most that a processor can do.
 *
 * Each thread keeps LANES members in vector registers and the nearest cache, takes Dormand-Prince 5(4) steps of all
 * of them at once, and hands a lane that has ended the next member. */
#include <math.h>

enum { LANES = 16, STATES = 6, PARAMETERS = 8, STAGES = 7, STEPS_BETWEEN_REFILLS = 4, MEMBERS_PER_TASK = 2048 };
typedef double Lanes[LANES];
#define EACH_LANE _Pragma("omp simd") for (int l = 0; l < LANES; l++)
#define UNROLLED _Pragma("GCC unroll 16")
#define INLINE static inline __attribute__((always_inline))

static const double NODES[STAGES] = {0, 0.2, 0.3, 0.8, 8. / 9, 1, 1};
static const double WEIGHTS[STAGES][STAGES] = {
    {0},
    {1. / 5},
    {3. / 40, 9. / 40},
    {44. / 45, -56. / 15, 32. / 9},
    {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
    {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
    {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84},
};
static const double ERRORS[STAGES] = {71. / 57600,      0,         -71. / 16695, 71. / 1920,
                                      -17253. / 339200, 22. / 525, -1. / 40};

/* cos(2 pi turns), from the series of the half angle. */
INLINE double cosine(double turns) {
  double half = M_PI * (turns - __builtin_rint(turns)), square = half * half, series = 0;
  static const double FACTORIALS[] = {1,       2,         24,           720,           40320,
                                      3628800, 479001600, 87178291200., 20922789888000., 6402373705728000.};
  UNROLLED for (int k = 9; k >= 0; k--) series = series * square + (k % 2 ? -1 : 1) / FACTORIALS[k];
  return 2 * series * series - 1;
}

INLINE void slopes(const Lanes t, const Lanes h, double node, Lanes y[STATES], Lanes p[PARAMETERS], Lanes out[STATES]) {
  const double turnover = 1. / (70 * 365);
  EACH_LANE {
    double S = y[0][l], E = y[1][l], I = y[2][l], D = y[3][l], Ev = y[4][l], Iv = y[5][l];
    double bites = p[0][l], mu_v = p[4][l], recovery = p[5][l], relapse = p[6][l];
    double season = 1 + p[7][l] * cosine((t[l] + node * h[l]) / 365);
    double infections = p[1][l] * season * bites * p[2][l] * Iv * S;
    out[0][l] = turnover * (1 - S) - infections + recovery * I / 2 + D / 400;
    out[1][l] = infections - (1. / 13 + turnover) * E;
    out[2][l] = E / 13 + relapse * D - (recovery + turnover) * I;
    out[3][l] = recovery * I / 2 - (relapse + 1. / 400 + turnover) * D;
    out[4][l] = bites * p[3][l] * I * (1 - Ev - Iv) - (1. / 12 + mu_v) * Ev;
    out[5][l] = Ev / 12 - mu_v * Iv;
  }
}

INLINE void step(Lanes t, Lanes h, Lanes y[STATES], Lanes p[PARAMETERS], Lanes k[STAGES][STATES], double days,
                 double rtol, double atol) {
  Lanes trial[STATES], squares = {0};
  EACH_LANE h[l] = fmin(h[l], days - t[l]);
  UNROLLED for (int stage = 1; stage < STAGES; stage++) {
    for (int i = 0; i < STATES; i++) {
      EACH_LANE {
        double slope = 0;
        UNROLLED for (int j = 0; j < stage; j++) slope += WEIGHTS[stage][j] * k[j][i][l];
        trial[i][l] = y[i][l] + h[l] * slope;
      }
    }
    slopes(t, h, NODES[stage], trial, p, k[stage]);
  }
  for (int i = 0; i < STATES; i++) {
    EACH_LANE {
      double slope = 0;
      UNROLLED for (int j = 0; j < STAGES; j++) slope += ERRORS[j] * k[j][i][l];
      double ratio = h[l] * slope / (atol + rtol * fmax(fabs(y[i][l]), fabs(trial[i][l])));
      squares[l] += ratio * ratio / STATES;
    }
  }
  for (int i = 0; i < STATES; i++) {
    EACH_LANE {
      y[i][l] = squares[l] <= 1 ? trial[i][l] : y[i][l];
      k[0][i][l] = squares[l] <= 1 ? k[STAGES - 1][i][l] : k[0][i][l];
    }
  }
  EACH_LANE {
    t[l] += squares[l] <= 1 ? h[l] : 0;
    h[l] *= fminf(10, fmaxf(0.2f, 0.9f * expf(-0.1f * logf((float)squares[l] + 1e-30f))));
  }
}

static void solve_some(const double *members, long count, const double *start, double days, double rtol, double atol,
                       double *final) {
  Lanes t, h = {0}, y[STATES] = {0}, p[PARAMETERS] = {0}, k[STAGES][STATES] = {0};
  long held[LANES], taken = 0, finished = 0;
  EACH_LANE t[l] = days, held[l] = -1;
  while (finished < count) {
    int refilled = 0;
    for (int l = 0; l < LANES; l++) {
      if (t[l] < days) continue;
      if (held[l] >= 0) final[held[l]] = y[2][l], finished++;
      held[l] = taken < count ? taken++ : -1;
      if (held[l] < 0) continue;
      for (int j = 0; j < PARAMETERS; j++) p[j][l] = members[held[l] * PARAMETERS + j];
      for (int i = 0; i < STATES; i++) y[i][l] = start[i];
      t[l] = 0, h[l] = 0.1, refilled = 1;
    }
    if (refilled) slopes(t, h, 0, y, p, k[0]);
    for (int repeat = 0; repeat < STEPS_BETWEEN_REFILLS; repeat++) step(t, h, y, p, k, days, rtol, atol);
  }
}

void solve(const double *members, long count, const double *start, double days, double rtol, double atol,
           double *final) {
#pragma omp parallel for schedule(dynamic)
  for (long first = 0; first < count; first += MEMBERS_PER_TASK) {
    long some = count - first < MEMBERS_PER_TASK ? count - first : MEMBERS_PER_TASK;
    solve_some(members + first * PARAMETERS, some, start, days, rtol, atol, final + first);
  }
}
