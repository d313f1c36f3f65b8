// Spreads a batch over threads, and lets the caller interrupt it.
//
// Threads live for one call. That costs tens of microseconds, so small calls stay on the caller's
// thread; in return there is no pool to share among callers or to repair after a fork.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <system_error>
#include <thread>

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

    void check() {
        budget_ = WORK_BETWEEN_CHECKS;
        if (stop_) throw Stopped{};
        if (!run_ || Clock::now() < next_poll_) return;
        if (next_poll_ != Clock::time_point{}) run_->poll();
        next_poll_ = Clock::now() + POLL_INTERVAL;
    }

   public:
    struct Stopped {};
    static constexpr std::chrono::milliseconds POLL_INTERVAL{100};

    Pulse(const std::atomic<bool>& stop, const Run* run) : stop_(stop), run_(run) {}
    PK_INLINE void spend(Size work) {
        if ((budget_ -= work) < 0) check();
    }
};

// Decaying covariances underflow, and many x86 processors take a hundred cycles on a subnormal.
struct FlushSubnormals {
#if XSIMD_WITH_SSE2
    const unsigned saved = _mm_getcsr();
    FlushSubnormals() { _mm_setcsr(saved | 0x8040); }
    ~FlushSubnormals() { _mm_setcsr(saved); }
#endif
};

// Runs Kernel(problem, pulse)(group) on every group of `width` members, with one Kernel a thread.
// `work` is a rough count of the multiply-adds in one group.
template <class Kernel, class Problem>
void for_each_group(const Problem& problem, const Run& run, double work, Size width = W) {
    const Size groups = (run.members + width - 1) / width;
    if (groups == 0) return;
    work = std::min(work + 100, 1e15);
    const Size chunk = Size(std::max(1.0, 1e5 / work));
    const Size threads = Size(std::min({double(run.threads), double(groups), 1 + work * double(groups) / 5e5}));

    std::atomic<Size> next{0};
    std::atomic<bool> stop{false};
    std::mutex mutex;
    std::condition_variable finished;
    std::exception_ptr error;
    std::size_t done = 0;

    const auto guarded = [&](auto&& task) {
        try {
            task();
        } catch (const Pulse::Stopped&) {
        } catch (...) {
            const std::lock_guard lock(mutex);
            if (!error) error = std::current_exception();
            stop = true;
        }
    };
    const auto drain = [&](const Run* caller) {
        [[maybe_unused]] const FlushSubnormals flush;
        Pulse pulse(stop, caller);
        Kernel kernel(problem, pulse);
        for (Size begin; (begin = next.fetch_add(chunk)) < groups;)
            for (Size g = begin; g < std::min(begin + chunk, groups); ++g) {
                kernel(Group{g * width, std::min(width, run.members - g * width)});
                pulse.spend(Size(work));
            }
    };

    std::vector<std::thread> workers;
    try {
        while (Size(workers.size()) + 1 < threads)
            workers.emplace_back([&] {
                guarded([&] { drain(nullptr); });
                const std::lock_guard lock(mutex);
                ++done;
                finished.notify_one();
            });
    } catch (const std::system_error&) {
        // The system has no more threads to give. Those that started share the work.
    }
    guarded([&] { drain(&run); });
    while (!workers.empty() && !stop) {
        std::unique_lock lock(mutex);
        if (finished.wait_for(lock, Pulse::POLL_INTERVAL, [&] { return done == workers.size(); })) break;
        lock.unlock();
        guarded(run.poll);
    }
    for (auto& worker : workers) worker.join();
    if (error) std::rethrow_exception(error);
}

}  // namespace pk
