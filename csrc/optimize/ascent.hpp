// Many climbers, whose points are asked for together.
//
// Nothing that one does depends on another, but for those of one row, which climb the same function. There a
// start that is plainly bound for another's peak shares its end, and one that crawls far below is given up.
#pragma once

#include "core/parallel.hpp"
#include "optimize/climber.hpp"

namespace pk::optimize {

class Ascent {
   public:
    Ascent(const Rules& rules, Size count, const double* starts, const Size* rows);

    Size wanted() const { return firsts_.back(); }
    // The wanted points from `first` to `last`: (last - first, k), and the row of each.
    void points(Size first, Size last, double* z, Size* rows) const;
    void advance(Readings found, const Run& run);
    // Ends each climber that would stay below its start's floor if it gained `hope` times what it expects.
    void abandon(const double* floors, double hope);

    const Climber& end_of(Size start) const;
    Size size() const { return Size(climbers_.size()); }
    const Rules rules;

   private:
    struct Record {
        Size row, leader;                     // the start whose end it shares, at first its own
        double reviewed = 0, value = -INF;  // its rounds and its value at the last review
    };
    class Step;
    void compare(const Size* first, const Size* last);
    void count_points();

    std::vector<Climber> climbers_;
    std::vector<Record> records_;
    std::vector<Size> open_;            // the starts of the rows that are still climbed, row by row
    std::vector<Size> live_, firsts_;  // those that are climbing, and where the points of each begin
};

}  // namespace pk::optimize
