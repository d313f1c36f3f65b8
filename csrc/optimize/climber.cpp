#include "optimize/climber.hpp"

namespace pk::optimize {
namespace {

constexpr double LEAST_CURVATURE = 1e-5;
constexpr double FLAT = 1e-3;  // the least curvature by which the slope along a ridge is turned into a gain
constexpr double CLEAR = 0.1;  // the least curvature of a peak that is no ridge
constexpr double LARGEST_RADIUS = 2;
constexpr double PATIENCE = 15;    // rounds, after which a climber is suspected of lying along a curved ridge
constexpr double SHORT_ROUND = 0.5;  // what one without a Hessian counts for
constexpr double NEARLY = 1e-4;    // a promise so small that the next Hessian may be the last
constexpr double SHRUNK = 0.01;    // and the share of the last Hessian's promise that it must have fallen to
constexpr double MENDING = 0.05;   // the share of a step's gain for which it is worth bending
constexpr double FAR_BELOW = 1;    // a start's promise, beyond which its Hessian says little more than the diagonal
constexpr int BENDS = 2;
constexpr Size FEW = 8;  // parameters, up to which a Hessian is taken in every round that is hard going
// The trial steps: the trust region's, twice that, and two within smaller regions.
constexpr double CLIPS[] = {1, 1, 0.4, 0.12}, STRETCHES[] = {1, 2, 1, 1};

double size_of(double curvature) { return std::max(std::abs(curvature), LEAST_CURVATURE); }
double height(double value) { return std::isnan(value) ? -INF : value; }
bool lower(double a, double b) { return height(a) < height(b); }
bool all_finite(const Numbers& x) {
    return std::all_of(x.begin(), x.end(), [](double y) { return std::isfinite(y); });
}

}  // namespace

Climber::Climber(const Rules& rules, const double* start)
    : z(start, start + rules.k), frame(rules.k, rules.exact), peak(z), rules_(rules), g_(rules.k),
      H_(scratch<double>(rules.k, rules.k)), moved_(rules.k), moves_((TRIALS + BENT) * rules.k) {
    const bool diagonal = rules.gentle && rules.k > 2 && !rules.exact;
    const Stencil first = diagonal ? Stencil::CENTRAL : Stencil::HESSIAN;
    ask(Phase::MEASURE, {{HERE, rules.k > 0 && rules.rounds > 0 ? first : Stencil::POINT}});
}

void Climber::ask(Phase phase, std::initializer_list<Probe> probes) {
    known_.clear(), phase_ = phase, probing_ = Size(probes.size());
    std::copy(probes.begin(), probes.end(), probes_.begin());
}

Size Climber::wanted() const {
    Size count = -Size(known_.size());
    for (Size p = 0; p < probing_; ++p) count += frame.points(probes_[p].stencil);
    return finished ? 0 : count;
}

void Climber::point(Size index, double* out) const {
    const Probe* probe = probes_.data();
    for (index += Size(known_.size()); index >= frame.points(probe->stencil); ++probe) index -= frame.points(probe->stencil);
    std::copy(z.begin(), z.end(), out);
    if (probe->move != HERE) add(out, 1, &moves_[probe->move * rules_.k], rules_.k);
    frame.offset(probe->stencil, index, out);
}

bool Climber::clear() const { return frame.curvatures[0] > CLEAR; }

bool Climber::slow() const { return rounds >= PATIENCE; }

Stencil Climber::slope_stencil() const { return slow() || confirmed_ ? Stencil::CENTRAL : Stencil::FORWARD; }

// With exact gradients, or few parameters, a Hessian costs as much as more of the rounds without one.
Size Climber::updates_due() const {
    if (rules_.k <= FEW) return slow() ? 1 : 5 + rules_.k;
    return 5 + (rules_.exact ? rules_.k : 3 * rules_.k / 10);
}

double Climber::drop_to(const Numbers& x) const {
    double sum = 0;
    for (Size i = 0; i < rules_.k; ++i) {
        double along = 0;
        for (Size j = 0; j < rules_.k; ++j) along += frame.axis(i)[j] * (x[j] - peak[j]);
        sum += size_of(frame.curvatures[i]) * along * along;
    }
    return sum / 2;
}

void Climber::advance(Readings found) {
    if (phase_ == Phase::LEAP) return land(found);
    if (phase_ == Phase::BEND) return bend(found);
    if (phase_ == Phase::TRY) {
        for (Size p = 0; p < probing_; ++p) heights_[probes_[p].move] = height(found.values[p]);
        const bool moved = step();
        if (finished) return;
        if (!(moved && rules_.exact && updates_ > 0)) return measure();
        // The trial that was taken came with its gradient.
        const Size taken = std::max_element(found.values, found.values + probing_, lower) - found.values;
        return learn(slope_stencil(), found.from(taken));
    }
    const Stencil stencil = probes_[0].stencil;
    Numbers values = known_;
    values.insert(values.end(), found.values, found.values + wanted());
    const bool first = value == -INF;
    if (first) {
        value = height(values[0]);
        if ((finished = !std::isfinite(value) || stencil == Stencil::POINT)) return;
    }
    learn(stencil, {values.data(), found.gradients, rules_.k});
    if (first && stencil == Stencil::CENTRAL && caution_ == 1 && promised < FAR_BELOW) {
        // The start is so near a peak that the rest of the Hessian pays.
        frame = Frame(rules_.k, rules_.exact), rounds = 0;
        ask(Phase::MEASURE, {{HERE, Stencil::HESSIAN}}), known_ = values;
    }
}

void Climber::measure() {
    ask(Phase::MEASURE, {{HERE, updates_ > 0 ? slope_stencil() : Stencil::HESSIAN}});
    if (!rules_.exact) known_ = {value};
}

// Takes in the derivatives at z, and plans the next step.
void Climber::learn(Stencil stencil, Readings found) {
    Numbers g(rules_.k);
    frame.gradient(stencil, found, g.data());
    fresh_ = stencil == Stencil::HESSIAN;
    if (fresh_) frame.hessian(found, H_.data());
    else if (rounds > 0) update(g);
    else frame.diagonal(found, H_.data()), updates_ = updates_due(), nearly_ = NEARLY;
    g_ = std::move(g);
    rounds += fresh_ ? 1 : SHORT_ROUND;
    if (all_finite(g_) && all_finite(H_)) {
        caution_ = std::min(2 * caution_, 1.0);
        return plan(), propose();
    }
    // The stencil left the valid region.
    for (double& length : frame.steps) length /= 10;
    caution_ /= 10, updates_ = stalls_ = 0, quadratic = confirmed_ = false;
    finished = caution_ < 1e-7 || rounds >= rules_.rounds;
    measure();
}

// BFGS with Powell's damping, which keeps H positive definite.
void Climber::update(const Numbers& g) {
    const Size k = rules_.k;
    Numbers pushed(k), change(k);
    for (Size i = 0; i < k; ++i) pushed[i] = dot(&H_[i * k], moved_.data(), k), change[i] = g_[i] - g[i];
    double expected = dot(moved_.data(), pushed.data(), k), found = dot(moved_.data(), change.data(), k);
    if (!(expected > 0)) return;
    if (gained_ > 1e-3 && found > 0) {
        // The cubic through both values and slopes gives the curvature at the step's end.
        const double more = 6 * gained_ - 3 * (dot(g_.data(), moved_.data(), k) + dot(g.data(), moved_.data(), k));
        const double factor = std::clamp(1 + more / found, 0.3, 3.0);
        for (double& part : change) part *= factor;
        found *= factor;
    }
    const double weight = found < 0.2 * expected ? 0.8 * expected / (expected - found) : 1;
    for (Size i = 0; i < k; ++i) change[i] = weight * change[i] + (1 - weight) * pushed[i];
    found = weight * found + (1 - weight) * expected;
    for (Size i = 0; i < k; ++i)
        for (Size j = 0; j < k; ++j) H_[i * k + j] += change[i] * change[j] / found - pushed[i] * pushed[j] / expected;
}

// Newton's step with each curvature taken as positive, and a push off any saddle. In the eigenvectors' own
// maximum norm, the trust region's solution is a clip.
void Climber::plan() {
    const Size k = rules_.k;
    Numbers work = H_, slopes(k), newton(k);
    symmetric_eigen(k, work.data(), frame.curvatures.data(), frame.axes.data());
    frame.fit_steps(value, caution_);
    peak = z, promised = reach_ = expected_ = 0;
    for (Size i = 0; i < k; ++i) {
        const double curvature = frame.curvatures[i], size = size_of(curvature), *axis = frame.axis(i);
        const bool saddle = curvature < -100 * LEAST_CURVATURE;
        slopes[i] = dot(g_.data(), axis, k);
        newton[i] = std::max(std::abs(slopes[i]) / size, saddle ? 0.3 / std::sqrt(size) : 0);
        // What is left on a ridge to infinity is judged as the examination will judge it.
        promised += newton[i] * size * newton[i] * size / (saddle ? size : std::max(size, FLAT)) / 2;
        reach_ = std::max(reach_, std::min(newton[i], radius_));
        add(peak.data(), slopes[i] / size, axis, k);
        for (Size j = 0; size != curvature && j < k; ++j)
            for (Size l = 0; l < k; ++l) H_[j * k + l] += (size - curvature) * (axis[j] * axis[l]);
    }
    top = value + promised;
    std::fill(moves_.begin(), moves_.end(), 0.0);
    for (Size t = 0; t < TRIALS; ++t) {
        double bend = 0, squares = 0;
        for (Size i = 0; i < k; ++i) {
            // Along a ridge, a stretch in the stiff directions would only cross the crest.
            const double size = size_of(frame.curvatures[i]);
            const double stretch = t > 0 && slow() && size > 10 * softness_[0] ? 1 : STRETCHES[t];
            const double length = std::min(newton[i], reach_ * CLIPS[t]) * stretch;
            add(move(t), std::copysign(length, slopes[i]), frame.axis(i), k);
            bend += size * length * length, squares += length * length;
            if (t == 0) expected_ += length * (std::abs(slopes[i]) - size * length / 2);
        }
        heights_[t] = -INF, lengths_[t] = reach_ * CLIPS[t] * STRETCHES[t];
        if (t < BENT) softness_[t] = bend / squares;
    }
}

// Between Hessians a step is seldom refused, so the derivatives at its end are asked for with it.
void Climber::propose() {
    const Stencil POINT = Stencil::POINT, FORWARD = Stencil::FORWARD;
    if (fresh_) {
        updates_ = updates_due();
        confirmed_ = true, nearly_ = std::clamp(SHRUNK * promised, GAIN, NEARLY);
    }
    confirmed_ = confirmed_ && clear() && promised < 1e-3;
    bends_ = 0;
    if (confirmed_ || (fresh_ && promised < GAIN)) ask(Phase::LEAP, {{0, POINT}});
    else if (fresh_ && slow() && promised > 1e3 * GAIN) ask(Phase::BEND, {{0, FORWARD}, {1, FORWARD}, {2, POINT}, {3, POINT}});
    else if (!fresh_ && promised < nearly_) ask(Phase::LEAP, {{0, Stencil::HESSIAN}});
    else if (!fresh_ && updates_ > 1) ask(Phase::LEAP, {{0, slope_stencil()}});
    else ask(Phase::TRY, {{0, POINT}, {1, POINT}, {2, POINT}, {3, POINT}});
}

void Climber::land(Readings found) {
    const Stencil stencil = probes_[0].stencil;
    heights_[0] = height(found.values[0]);
    if (heights_[0] <= value && promised >= GAIN) return ask(Phase::TRY, {{2, Stencil::POINT}, {3, Stencil::POINT}});
    const bool moved = step();
    if (finished) return;
    if (moved && stencil != Stencil::POINT) learn(stencil, found);
    else measure();
}

// The long trials leave a curved ridge. Two Newton corrections, in the directions that are much stiffer than
// they, bring them back to its crest before they are judged.
void Climber::bend(Readings found) {
    const Size k = rules_.k;
    double mending = 0;
    for (Size p = 0; p < probing_; found = found.from(frame.points(probes_[p++].stencil))) {
        const auto [from, stencil] = probes_[p];
        if (height(found.values[0]) > heights_[p]) {
            heights_[p] = found.values[0];
            if (from != p) std::copy_n(move(from), k, move(p));
        }
        if (stencil == Stencil::POINT) continue;
        if (from == p) std::copy_n(move(p), k, move(TRIALS + p));
        for (Size i = 0; i < k; ++i) {
            const double size = size_of(frame.curvatures[i]), slope = frame.slope(stencil, found, i);
            if (!(size > 10 * softness_[p] && std::isfinite(slope))) continue;
            add(move(TRIALS + p), std::clamp(slope / size, -1.0, 1.0), frame.axis(i), k);
            mending += slope * slope / size / 2;
        }
    }
    if (mending > MENDING * std::abs(expected_)) {
        const Stencil next = ++bends_ < BENDS ? Stencil::FORWARD : Stencil::POINT;
        return ask(Phase::BEND, {{TRIALS, next}, {TRIALS + 1, next}});
    }
    if (step(); !finished) measure();
}

// Takes the best trial if it gains, and returns whether it did.
bool Climber::step() {
    const Size k = rules_.k, best = std::max_element(heights_.begin(), heights_.end()) - heights_.begin();
    const double noise = 1e-15 * std::abs(value) + 1e-13, gain = heights_[best] - value;
    const bool better = gain > 0 || (promised < GAIN && gain > -100 * noise);
    if (better) {
        std::copy_n(move(best), k, moved_.data());
        add(z.data(), 1, moved_.data(), k);
        value = heights_[best], gained_ = gain;
        radius_ = std::min(std::max(best < 2 ? radius_ : 0, 2 * lengths_[best]), LARGEST_RADIUS);
        if (phase_ == Phase::LEAP && gain < 0.1 * expected_ && promised > 1e-6) radius_ = 0.7 * lengths_[0];
    } else if (fresh_) {
        radius_ = reach_ / 30;
    }
    stalls_ = gain > GAIN + 10 * noise ? 0 : stalls_ + fresh_;
    updates_ = better && promised > GAIN ? updates_ - 1 : 0;

    // A quadratic whose curvature is off by a share e misses by e, and leaves e², of what it promised.
    // What may be left grows with the cost of another round, up to GAIN.
    const double miss = std::max(std::abs(gain - promised) - 10 * noise, 0.0);
    const double left = GAIN * std::min(3e-4 * double(k * k), 1.0);
    quadratic = clear() && miss < (fresh_ ? 0.2 : 0.4) * promised + GAIN;
    confirmed_ = confirmed_ && quadratic;
    if (fresh_ && !quadratic && k <= FEW && !rules_.gentle) updates_ = 0;
    const bool exact = quadratic && promised < 1e5 * GAIN && miss * miss < left * promised;
    const bool spent = promised < (clear() ? 1e-3 * GAIN : GAIN);
    finished = ((fresh_ || confirmed_) && (spent || exact)) || stalls_ >= 4 || rounds >= rules_.rounds;
    if (confirmed_ && better) updates_ = std::max<Size>(updates_, fresh_);
    return better;
}

}  // namespace pk::optimize
