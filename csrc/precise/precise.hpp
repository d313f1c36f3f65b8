// The safe route, for the members that fail a fast kernel's check of its own accuracy.
//
// It takes its inputs as exact, and as already found finite and valid. Each member is worked in about 31
// digits, then 67, then 298, until an estimate of the error passes. If none does, it is BEYOND_PRECISION.
// What a failed member leaves in the outputs means nothing.
#pragma once

#include <optional>

#include "likelihood/likelihood.hpp"

namespace pk::precise {

struct LyapunovProblem {
    Size n;
    Input A, Q;  // (n, n)
    double* P;   // (n, n): P = A P A' + Q, or NaN
    std::int32_t* status;
};
void lyapunov(const LyapunovProblem&, const Run&);

// a(B) y = C(B) w, with a scalar a.
struct Ratio {
    Size m, q, p, shocks;
    Input a;    // (m + 1)
    Input C;    // (q + 1, p, shocks)
    Input cov;  // (shocks, shocks)
};

// Each series is filtered by its own weights and read every `step` periods, with measurement error.
struct Stage {
    Size window, step;
    const double* weights;  // (p, window), the latest period first
    Input noise;            // (p)
    bool noisy;             // whether what is filtered has measurement errors, which then become states
};

// A process as it was given. Rounding its state space to doubles could already move it too far.
struct Source {
    Size p;
    std::optional<StateSpace> system;
    std::optional<Ratio> ratio;
    std::vector<Stage> stages;

    // The size of the state after so many stages, and the running sums that a stage keeps of series i.
    Size states(std::size_t count) const;
    Size states() const { return states(stages.size()); }
    static Size sums(const Stage&, Size i);
    // Whether autocovariances can do without the state.
    bool direct() const { return ratio && stages.size() <= 1; }
    double work() const;
};

struct AutocovProblem {
    Source source;
    Size lags;
    bool wrapped;  // as in StateAutocovProblem
    double* acov;  // (lags, p, p)
    std::int32_t* status;
};
void autocov(const AutocovProblem&, const Run&);
void direct_autocov(const AutocovProblem&, const Run&);

struct LikelihoodProblem {
    Observations data;
    Source source;
    Scores out;
    const Derivatives* derivatives = nullptr;  // for the adjoint pass
    Size targets = 0;                          // for the smoother
    Input loadings{};                          // (targets, n): the combinations of the state to estimate
    // (T, targets), given all the data
    double *mean = nullptr, *variance = nullptr;
};
// The Kalman filter, and its adjoint pass or its smoother if they are asked for.
void kalman(const LikelihoodProblem&, const Run&);
// The likelihood of a direct source from its autocovariances.
void direct_loglike(const LikelihoodProblem&, const Run&);
// The likelihood from given autocovariances. It declines where their last bits would decide it.
void toeplitz(const ToeplitzProblem&, const Run&);

// Paths of a source without stages or measurement errors, whose shocks are independent, of variance one.
struct PathProblem {
    Source source;
    Size count, T;
    Input start;    // standard normal: (count, n, 1), or (count, shocks, m) for a ratio
    Input shocks;   // (count, T, shocks), or (count, q + T, shocks) for a ratio
    double* paths;  // (count, T, p)
    std::int32_t* status;
};
void state_paths(const PathProblem&, const Run&);
void ratio_paths(const PathProblem&, const Run&);

}  // namespace pk::precise
