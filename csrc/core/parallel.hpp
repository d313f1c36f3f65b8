// Spreads a batch over threads, and lets the caller interrupt it.
//
// Threads live for one call. That costs tens of microseconds, so small calls stay on the caller's
// thread; in return there is no pool to share among callers or to repair after a fork.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>

#include "core/simd.hpp"

namespace pk {

struct Run {
    Size members = 0;
    Size threads = 1;
    std::function<void()> poll;  // called now and then on the caller's thread; throws to interrupt
};

// A kernel reports its work here, in multiply-adds, from any loop that can run long.
class Pulse {
    using Clock = std::chrono::steady_clock;
    static constexpr Size WORK_BETWEEN_CHECKS = 1 << 22;
    const std::atomic<bool>& stop_;
    const Run* run_;  // null on a worker thread
    Size budget_ = WORK_BETWEEN_CHECKS;
    Clock::time_point next_poll_{};

    PK_RARE void check();

   public:
    struct Stopped {};
    static constexpr std::chrono::milliseconds POLL_INTERVAL{100};

    Pulse(const std::atomic<bool>& stop, const Run* run) : stop_(stop), run_(run) {}
    PK_INLINE void spend(Size work) {
        if ((budget_ -= work) < 0) check();
    }
};

// A batch's groups, which its threads take a chunk at a time.
struct Queue {
    Size members, width, groups, chunk, work;
    std::atomic<Size> next{0};
};

// Calls drain(problem, queue, pulse) on each of as many threads as the work is worth.
void share_out(void (*drain)(const void*, Queue&, Pulse&), const void* problem, const Run&, double work, Size width);

// Runs Kernel(problem, pulse)(group) on every group of `width` members, with one Kernel a thread.
// `work` is a rough count of the multiply-adds in one group.
template <class Kernel, class Problem>
void for_each_group(const Problem& problem, const Run& run, double work, Size width = W) {
    const auto drain = [](const void* given, Queue& queue, Pulse& pulse) {
        Kernel kernel(*static_cast<const Problem*>(given), pulse);
        for (Size begin; (begin = queue.next.fetch_add(queue.chunk)) < queue.groups;)
            for (Size g = begin, end = std::min(begin + queue.chunk, queue.groups); g < end; ++g) {
                kernel(Group{g * queue.width, std::min(queue.width, queue.members - g * queue.width)});
                pulse.spend(queue.work);
            }
    };
    share_out(drain, &problem, run, work, width);
}

}  // namespace pk
