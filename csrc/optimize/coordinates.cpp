#include "optimize/coordinates.hpp"

namespace pk::optimize {
namespace {

double square(double x) { return x * x; }

// One exponential, where it loses no digit. The library's own takes several times as long.
double quick_sinh(double z) {
    if (!(std::abs(z) > 0.5 && std::abs(z) < 700)) {
        if (!(std::abs(z) <= 0.5)) return std::sinh(z);
        double sum = 0;
        for (const double term : {1 / 1307674368000.0, 1 / 6227020800.0, 1 / 39916800.0, 1 / 362880.0, 1 / 5040.0, 1 / 120.0, 1 / 6.0})
            sum = (sum + term) * (z * z);
        return z + z * sum;
    }
    const double grown = std::exp(std::abs(z));
    return std::copysign((grown - 1 / grown) / 2, z);
}

}  // namespace

Coordinates::Coordinates(const Layout& layout)
    : layout_(layout), theta_(layout.parameters), pull_(layout.parameters), before_(layout.count) {
    Size largest = 0;
    for (Size i = 0; i < 3 * layout.count; i += 3) {
        const double* x = layout.numbers + i;
        steps_.push_back({Map(layout.steps[i]), layout.steps[i + 1], layout.steps[i + 2], x[0], x[1], x[2]});
        if (steps_.back().map == Map::COVARIANCE) largest = std::max(largest, steps_.back().other);
    }
    root_ = left_ = root_pull_ = scratch<double>(largest, largest);
}

// The points of a stencil share most of their coordinates.
PK_INLINE double Coordinates::Step::wave_at(double coordinate) {
    if (coordinate != z || coordinate == 0) z = coordinate, wave = map == Map::BOXED ? std::sin(z) : quick_sinh(z);
    return wave;
}

PK_INLINE void Coordinates::apply(Step& s, const double* z, const double* scale, double* theta) {
    const Size i = s.own, at = layout_.place[i];
    switch (s.map) {
        case Map::REAL: theta[i] = scale[i] * s.wave_at(z[at]); break;
        case Map::HALF: theta[i] = s.a + s.b * scale[i] * square(s.wave_at(z[at])); break;
        case Map::BOXED: theta[i] = std::min(s.a + s.b * square(s.wave_at(z[at])), s.c); break;
        case Map::DEVIATION: theta[i] = scale[i] * std::abs(s.wave_at(z[at])); break;
        case Map::COVARIANCE: decode_covariance(s, z, scale, theta); break;
        case Map::FLOOR: theta[i] += s.a * theta[s.other]; break;
        default: theta[i] *= std::pow(s.a + theta[s.other] / scale[s.other], s.b);
    }
}

void Coordinates::decode(const double* z, const double* held, const double* scale, double* theta) {
    if (layout_.free < layout_.parameters) std::copy_n(held, layout_.parameters, theta);
    for (Step& step : steps_) apply(step, z, scale, theta);
}

// Builds the Cholesky factor row by row. `left` is the deviation that a row has yet to explain.
void Coordinates::decode_covariance(const Step& s, const double* z, const double* scale, double* theta) {
    const Size n = s.other, *place = layout_.place;
    for (Size i = 0; i < n; ++i) {
        const Size own = s.at(i, i);
        double* row = &root_[i * n];
        double left = place[own] < 0 ? std::sqrt(theta[own]) : std::sqrt(scale[own]) * quick_sinh(z[place[own]]);
        if (place[own] >= 0) theta[own] = left * left;
        for (Size j = 0; j < i; ++j) {
            const Size pair = s.at(i, j);
            const double explained = dot(row, &root_[j * n], j), pivot = root_[j * n + j];
            left_[i * n + j] = left;
            if (place[pair] >= 0) {
                const double angle = z[place[pair]];
                row[j] = left * std::sin(angle), left *= std::cos(angle);
                theta[pair] = explained + row[j] * pivot;
            } else {  // NaN where no covariance matrix has the held value
                const double rest = theta[pair] - explained;
                row[j] = rest == 0 ? 0 : rest / pivot;
                left = std::copysign(std::sqrt(left * left - row[j] * row[j]), left);
                theta[own] += 0 * left;
            }
        }
        row[i] = left_[i * n + i] = left;
    }
}

void Coordinates::pull_back(const double* z, const double* held, const double* scale, const double* in_theta, double* in_z) {
    std::copy_n(held, layout_.parameters, theta_.data());
    std::copy_n(in_theta, layout_.parameters, pull_.data());
    std::fill_n(in_z, layout_.free, 0.0);
    for (Size t = 0; t < layout_.count; ++t) before_[t] = theta_[steps_[t].own], apply(steps_[t], z, scale, theta_.data());
    for (Size t = layout_.count - 1; t >= 0; --t) {
        const Step& s = steps_[t];
        const Size i = s.own, at = layout_.place[i];
        switch (s.map) {
            case Map::REAL: in_z[at] = pull_[i] * scale[i] * std::cosh(z[at]); break;
            case Map::HALF: in_z[at] = pull_[i] * s.b * scale[i] * quick_sinh(2 * z[at]); break;
            case Map::BOXED: in_z[at] = pull_[i] * s.b * std::sin(2 * z[at]); break;
            case Map::DEVIATION: in_z[at] = pull_[i] * scale[i] * std::copysign(std::cosh(z[at]), z[at]); break;
            case Map::COVARIANCE: pull_covariance(s, z, scale, in_z); break;
            case Map::FLOOR: pull_[s.other] += s.a * pull_[i], theta_[i] = before_[t]; break;
            default:
                const double base = s.a + theta_[s.other] / scale[s.other];
                pull_[s.other] += pull_[i] * before_[t] * s.b * std::pow(base, s.b - 1) / scale[s.other];
                pull_[i] *= std::pow(base, s.b), theta_[i] = before_[t];
        }
    }
}

void Coordinates::pull_covariance(const Step& s, const double* z, const double* scale, double* in_z) {
    const Size n = s.other, *place = layout_.place;
    decode_covariance(s, z, scale, theta_.data());
    std::fill(root_pull_.begin(), root_pull_.end(), 0.0);
    for (Size i = n - 1; i >= 0; --i) {
        const double *row = &root_[i * n], *left = &left_[i * n];
        double *in_row = &root_pull_[i * n], in_left = in_row[i];
        for (Size j = i - 1; j >= 0; --j) {
            const Size pair = s.at(i, j);
            const double pivot = root_[j * n + j];
            double in_explained = pull_[pair];
            if (place[pair] >= 0) {
                const double angle = z[place[pair]];
                in_row[j] += in_explained * pivot;
                in_z[place[pair]] = in_row[j] * left[j + 1] - in_left * row[j];
                in_left = in_row[j] * std::sin(angle) + in_left * std::cos(angle);
            } else {
                if (in_left != 0 && row[j] != 0) in_row[j] -= in_left * row[j] / left[j + 1], in_left *= left[j] / left[j + 1];
                in_explained = pivot == 0 ? 0 : -in_row[j] / pivot;
            }
            root_pull_[j * n + j] += in_explained * row[j];
            add(in_row, in_explained, &root_[j * n], j);
            add(&root_pull_[j * n], in_explained, row, j);
        }
        if (const Size own = s.at(i, i); place[own] >= 0)
            in_z[place[own]] = (in_left + 2 * left[0] * pull_[own]) * std::sqrt(scale[own]) * std::cosh(z[place[own]]);
    }
}

bool Coordinates::encode(const double* theta, const double* scale, double* z) {
    bool definite = true;
    std::copy_n(theta, layout_.parameters, theta_.data());
    std::fill_n(z, layout_.free, 0.0);
    for (auto s = steps_.rbegin(); s != steps_.rend(); ++s) {
        const Size i = s->own, at = layout_.place[i];
        double& x = theta_[i];
        switch (s->map) {
            case Map::REAL:
            case Map::DEVIATION: z[at] = std::asinh(x / scale[i]); break;
            case Map::HALF: z[at] = std::asinh(std::sqrt(s->b * (x - s->a) / scale[i])); break;
            case Map::BOXED: z[at] = std::asin(std::sqrt((x - s->a) / (s->c - s->a))); break;
            case Map::COVARIANCE: definite &= encode_covariance(*s, scale, z); break;
            case Map::FLOOR: x -= s->a * theta_[s->other]; break;
            default: x /= std::pow(s->a + theta_[s->other] / scale[s->other], s->b);
        }
    }
    return definite;
}

// A variable that the earlier ones determine has a zero column in the factor.
bool Coordinates::encode_covariance(const Step& s, const double* scale, double* z) {
    const Size n = s.other, *place = layout_.place;
    const auto cov = [&](Size i, Size j) { return theta_[s.at(i, j)]; };
    bool overdrawn = false, definite = true;
    std::fill(root_.begin(), root_.end(), 0.0);
    for (Size j = 0; j < n; ++j) {
        const double pivot = cov(j, j) - dot(&root_[j * n], &root_[j * n], j);
        overdrawn |= pivot < -1e-12 * cov(j, j);
        if (pivot <= 1e-14 * cov(j, j)) continue;
        for (Size i = j; i < n; ++i) root_[i * n + j] = (cov(i, j) - dot(&root_[i * n], &root_[j * n], j)) / std::sqrt(pivot);
    }
    if (overdrawn) singular_root(s);
    for (Size i = 0; i < n; ++i) {
        const double* row = &root_[i * n];
        if (const Size own = s.at(i, i); place[own] >= 0) z[place[own]] = std::asinh(std::sqrt(cov(i, i) / scale[own]));
        for (Size j = 0; j <= i; ++j) {
            const double size = std::sqrt(std::abs(cov(i, i))) * std::sqrt(std::abs(cov(j, j)));
            definite &= std::abs(dot(row, &root_[j * n], n) - cov(i, j)) <= (i == j ? 1e-10 : 1e-6) * size;
            if (j < i && place[s.at(i, j)] >= 0)
                z[place[s.at(i, j)]] = std::atan2(row[j], std::sqrt(dot(row + j + 1, row + j + 1, i - j)));
        }
    }
    return definite;
}

// Small pivots of a singular matrix magnify its rounding. This takes a root from the eigenvectors of the
// correlations, and turns it into a triangle.
void Coordinates::singular_root(const Step& s) {
    const Size n = s.other;
    Numbers sizes(n), values(n), &correlations = left_, &vectors = root_pull_;
    for (Size i = 0; i < n; ++i) {
        sizes[i] = std::sqrt(std::abs(theta_[s.at(i, i)]));
        for (Size j = 0; j <= i; ++j) {
            const double r = theta_[s.at(i, j)] / sizes[i] / sizes[j];
            correlations[i * n + j] = correlations[j * n + i] = std::isfinite(r) ? r : 0;
        }
    }
    symmetric_eigen(n, correlations.data(), values.data(), vectors.data());
    for (Size i = 0; i < n; ++i)
        for (Size j = 0; j < n; ++j) root_[i * n + j] = sizes[i] * vectors[j * n + i] * std::sqrt(std::max(values[j], 0.0));
    for (Size i = 0; i < n; ++i) {
        for (Size j = i + 1; j < n; ++j) {
            const double length = std::hypot(root_[i * n + i], root_[i * n + j]);
            if (length == 0) continue;
            const double cosine = root_[i * n + i] / length, sine = root_[i * n + j] / length;
            for (double* row = &root_[i * n]; row < root_.data() + n * n; row += n) {
                const double x = row[i], y = row[j];
                row[i] = cosine * x + sine * y, row[j] = cosine * y - sine * x;
            }
        }
        if (root_[i * n + i] < 0)
            for (Size l = i; l < n; ++l) root_[l * n + i] *= -1;
    }
}

}  // namespace pk::optimize
