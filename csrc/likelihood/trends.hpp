// The unit roots of a state space, and the directions of its state in which they leave the start unknown.
#pragma once

#include "covariance/system.hpp"
#include "likelihood/schur.hpp"

namespace pk::diffuse {

constexpr std::int32_t EXPLOSIVE = 9;  // a status, after those of core/status.hpp

// One member at a time. Matrices of directions have a row of n numbers for each direction.
class Trends {
    Pulse& pulse;
    Schur schur;
    Reals half, size, forcing, X, scale;
    Roots own, polynomial;
    std::vector<char> reaches, unit;
    std::vector<Size> order, rank, nearest;
    bool crowded = false;  // whether stable roots lie close to the unit roots

    void drop_rounding();
    void sort_states();
    std::int32_t mark_unit_roots();
    std::int32_t add_block(const Size* states, Size m);
    std::pair<double, double> distances(Root) const;
    void find_motion();
    void find_reduced();
    bool refine();
    void normalise();
    void find_levels();

   public:
    const Size n, p;
    Reals A, Q, Z, noise;  // the member, with Q for B cov B'

    Size count = 0;           // of unit roots
    Reals E;                  // (count, n): a basis of their invariant subspace, with the identity at the pivots
    std::vector<Size> pivot;  // (count)
    Reals motion;             // (count, count): A E' = E' motion
    Reals reduced;            // (n, n): A less its unit roots, which is the same but for a part along E

    // The same subspace in the series' units. Each of the first `seen` directions moves one of the `anchors`, a
    // series in a row, by 1, and the other anchors not at all. No series ever shows the remaining directions.
    Size seen = 0;
    Reals D;                                     // (count, n)
    std::vector<std::pair<Size, Size>> anchors;  // (seen): the series, and the row
    Reals deviation;                             // (p): the order of each series' changes
    std::vector<char> absorbs;                   // (p): whether a constant added to that series alone is a trend

    Trends(const StateSpace&, Pulse&);
    std::int32_t load(const StateSpace&, Size member);
    std::int32_t find();
    // Adds to dA (n, n) what derivatives in `reduced` and in the `seen` directions owe to it.
    void pull(const Reals& dreduced, const Reals& dD, double* dA);
};

struct StartProblem {
    StateSpace system;
    double *directions, *reduced;  // (n, n): the directions as rows, then zeros
    std::int32_t* counts;          // of unit roots
    std::int32_t* anchors;         // (p): how many of them each series is the first to show
    std::int32_t* status;
};
void find_trends(const StartProblem&, const Run&);

}  // namespace pk::diffuse
