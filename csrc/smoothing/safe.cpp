#include "smoothing/means.hpp"

namespace pk::smoothing {

void condition_precisely(const Problem& problem, const Run& run) {
    precise::climb(run, work_of(problem), problem.status, [&](auto zero, Size member, Pulse& pulse) {
        Arena<decltype(zero)> arena;
        Arena<double> sizes;
        return attempt(problem, member, false, arena, sizes, pulse);
    });
    blank_failures(problem, run.members);
}

}  // namespace pk::smoothing
