// The maps between a search's coordinates z and the parameters theta. optimize/coordinates.py describes them.
#pragma once

#include "optimize/eigen.hpp"

namespace pk::optimize {

// What a step does to the parameter `own`, given `other` and the numbers (a, b, c).
enum class Map : Size {
    REAL,        // scale sinh z
    HALF,        // a + b scale sinh² z
    BOXED,       // a + b sin² z, and at most c
    DEVIATION,   // scale |sinh z|
    COVARIANCE,  // of size `other`: the variances from `own` on, then the covariances row by row
    FLOOR,       // adds a theta[other]
    LINK,        // multiplies by (a + theta[other] / scale[other])^b
    COUNT
};

struct Layout {
    Size parameters, free, count;
    const Size* place;      // (parameters): each one's coordinate, or -1 if it is held
    const Size* steps;      // (count, 3): a Map, own and other, in the order of decoding
    const double* numbers;  // (count, 3)
};

// Works on one point at a time. `held` and `scale` are (parameters).
class Coordinates {
   public:
    explicit Coordinates(const Layout& layout);
    void decode(const double* z, const double* held, const double* scale, double* theta);
    // Returns whether every covariance matrix is positive semidefinite. Outside a bound, z is NaN.
    bool encode(const double* theta, const double* scale, double* z);
    // From a function's gradient in theta to that in z.
    void pull_back(const double* z, const double* held, const double* scale, const double* in_theta, double* in_z);

   private:
    struct Step {
        Map map;
        Size own, other;
        double a, b, c;
        double z = 0, wave = 0;  // its last coordinate, and the sine of it, circular or hyperbolic
        double wave_at(double coordinate);
        // The position of a covariance's element (i, j), with j <= i.
        Size at(Size i, Size j) const { return own + (i == j ? i : other + j * (2 * other - j - 1) / 2 + i - j - 1); }
    };
    void apply(Step& step, const double* z, const double* scale, double* theta);
    void decode_covariance(const Step& step, const double* z, const double* scale, double* theta);
    void pull_covariance(const Step& step, const double* z, const double* scale, double* in_z);
    bool encode_covariance(const Step& step, const double* scale, double* z);
    void singular_root(const Step& step);

    const Layout layout_;
    std::vector<Step> steps_;
    Numbers theta_, pull_, before_;
    Numbers root_, left_, root_pull_;  // a covariance's Cholesky factor, and the deviations left to explain
};

}  // namespace pk::optimize
