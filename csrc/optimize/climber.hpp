// One start's ascent by a trust-region Newton method, with quasi-Newton updates between Hessians.
//
// It never calls the function. It names the points that it wants, and is told the values there, so that the
// points of many climbers, whatever each is doing, go into one batch.
#pragma once

#include "optimize/stencil.hpp"

namespace pk::optimize {

constexpr double GAIN = 1e-9;  // too small to pursue along a ridge; a clear peak is climbed to a small share of it

struct Rules {
    Size k;
    double rounds;  // the most that a climber may take. One between Hessians counts for less.
    bool exact;     // whether the function gives its gradient
    bool gentle;    // whether it seldom has a second peak, so that the way up matters little
};

class Climber {
   public:
    Climber(const Rules& rules, const double* start);

    Size wanted() const;
    void point(Size index, double* out) const;
    void advance(Readings found);

    // Half the squared distance from the peak of its quadratic to x, in standard errors.
    double drop_to(const Numbers& x) const;
    bool clear() const;  // whether that peak is no ridge and no saddle
    double pace() const { return std::max(promised, gained_); }  // its next gain, or its last

    Numbers z;
    double value = -INF, rounds = 0;
    Frame frame;
    bool finished = false;
    // The last quadratic: its peak, the height there, and the gain that it promised.
    Numbers peak;
    double top = -INF, promised = INF;
    bool quadratic = false;  // whether the last step did what a clear peak's quadratic said

   private:
    static constexpr Size TRIALS = 4, BENT = 2, HERE = -1;
    enum class Phase { MEASURE, LEAP, TRY, BEND };
    struct Probe {
        Size move;  // from z to its centre: a row of `moves_`, or HERE
        Stencil stencil;
    };

    void ask(Phase phase, std::initializer_list<Probe> probes);
    Stencil slope_stencil() const;
    Size updates_due() const;
    bool slow() const;
    double* move(Size trial) { return moves_.data() + trial * rules_.k; }

    void learn(Stencil stencil, Readings found);
    void update(const Numbers& g);
    void plan();
    void propose();
    void land(Readings found);
    void bend(Readings found);
    bool step();
    void measure();

    Rules rules_;
    Phase phase_ = Phase::MEASURE;
    std::array<Probe, TRIALS> probes_{};
    Size probing_ = 0;
    Numbers known_;  // the values at their first points, which need not be asked for

    Numbers g_, H_, moved_;  // the gradient, |Hessian| and last step
    Numbers moves_;          // (TRIALS + BENT, k): the trial steps, then those on their way back to a crest
    std::array<double, TRIALS> heights_{}, lengths_{};
    std::array<double, BENT> softness_{};  // the curvature along each long trial
    double radius_ = 1, reach_ = 0, expected_ = 0, gained_ = 0;
    double nearly_ = 0;   // the promise at which the next Hessian is due
    double caution_ = 1;  // shortens the stencil beside the edge of the valid region
    Size updates_ = 0;    // left before the next Hessian
    int stalls_ = 0, bends_ = 0;
    bool fresh_ = true;       // the quadratic has a measured Hessian
    bool confirmed_ = false;  // or had one, so near a clear peak that it is still good
};

}  // namespace pk::optimize
