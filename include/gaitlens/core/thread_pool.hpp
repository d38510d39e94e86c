#pragma once

#include <gaitlens/core/callback.hpp>
#include <gaitlens/core/interrupt.hpp>
#include <gaitlens/core/shape.hpp>
#include <gaitlens/core/threads.hpp>

#include <array>
#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <exception>
#include <memory>
#include <mutex>

#if defined(__unix__) || defined(__APPLE__)
#include <pthread.h>
#endif
#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
#endif

namespace gaitlens::detail {

/// Treats denormal numbers as zero, which x86 otherwise handles 100 times slower, and restores the caller's mode.
class FlushDenormals {
#if defined(__x86_64__) || defined(_M_X64)
public:
    FlushDenormals() : saved_(_mm_getcsr()) { _mm_setcsr(saved_ | 0x8040U); }
    FlushDenormals(const FlushDenormals&) = delete;
    FlushDenormals& operator=(const FlushDenormals&) = delete;
    ~FlushDenormals() { _mm_setcsr(saved_); }

private:
    unsigned saved_;
#endif
};

/// Thread i is offered task i, so a task finds its buffers in its own core's cache. If it has not begun by the time
/// the caller is free, because it is asleep or has no core, the caller takes the task back.
class ThreadPool {
public:
    /// The pool is never destroyed: joining threads during exit hangs in shared libraries. A forked child has none of
    /// the parent's threads and starts a pool of its own.
    static ThreadPool& instance() {
        static std::atomic<ThreadPool*> pool{nullptr};
#if defined(__unix__) || defined(__APPLE__)
        [[maybe_unused]] static const int registered = pthread_atfork(nullptr, nullptr, [] { pool = nullptr; });
#endif
        if (!pool.load()) {
            auto created = std::make_unique<ThreadPool>();
            ThreadPool* none = nullptr;
            if (pool.compare_exchange_strong(none, created.get())) return *created.release();
        }
        return *pool.load();
    }

    /// Runs task(0) ... task(count - 1), which must not throw. While another caller has the pool they run in turn.
    void run(Index count, Callback<Index> task) {
        if (count <= 1 || busy_.exchange(true)) {
            for (Index i = 0; i < count; ++i) task(i);
            return;
        }
        const Index helpers = start_helpers(count - 1);
        task_ = &task;
        for (Index i = 0; i < helpers; ++i) helpers_[i]->announce(State::offered);
        task(0);
        for (Index i = helpers + 1; i < count; ++i) task(i);
        for (Index i = 0; i < helpers; ++i)
            if (helpers_[i]->move(State::offered, State::idle)) task(i + 1);
        for (Index i = 0; i < helpers; ++i) helpers_[i]->await(State::idle);
        busy_ = false;
    }

private:
    enum class State { idle, offered, working };

    struct alignas(64) Helper {
        std::atomic<State> state{State::idle};
        std::mutex mutex;
        std::condition_variable changed;

        bool move(State from, State to) { return state.compare_exchange_strong(from, to); }

        void announce(State value) {
            {
                const std::lock_guard lock(mutex);
                state = value;
            }
            changed.notify_all();
        }

        // Waking a sleeping thread takes longer than a small model's whole step, so look for a while first.
        [[nodiscard]] bool look_for(State value) const {
            for (int look = 0; look < 20000; ++look)
                if (state == value) return true;
            const auto give_up = std::chrono::steady_clock::now() + std::chrono::microseconds(1000);
            while (state != value && std::chrono::steady_clock::now() < give_up) std::this_thread::yield();
            return state == value;
        }

        // One that wakes too late for an offer looks again before it sleeps, since the next is probably near.
        void await(State value) {
            while (!look_for(value)) {
                std::unique_lock lock(mutex);
                if (state != value) changed.wait(lock);
            }
        }
    };

    /// Returns how many there are, which is fewer than wanted if the system refuses more threads.
    Index start_helpers(Index wanted) {
        try {
            helpers_.reserve(wanted);
            while (std::ssize(helpers_) < wanted) {
                auto helper = std::make_unique<Helper>();
                std::thread([this, self = helper.get(), index = std::ssize(helpers_) + 1] {
                    while (true) {
                        self->await(State::offered);
                        if (!self->move(State::offered, State::working)) continue;
                        (*task_)(index);
                        self->announce(State::idle);
                    }
                }).detach();
                helpers_.push_back(std::move(helper));
            }
        } catch (const std::exception&) {
            return std::ssize(helpers_);
        }
        return wanted;
    }

    std::atomic<bool> busy_{false};
    std::vector<std::unique_ptr<Helper>> helpers_;
    const Callback<Index>* task_ = nullptr;
};

/// Calls work(item, worker) for every item. Worker w takes items w, w + workers, and so on, and then helps the others,
/// since cores differ in speed. Worker w always runs item w, so if no item needs more room than an earlier one, the
/// first call grows all its buffers. If items throw, the exception of the lowest is rethrown, so that an error does not
/// depend on the thread count.
inline void parallel_for(Index items, Index workers, Callback<Index, Index> work, bool interruptible = true) {
    workers = std::min(workers, items);
    struct alignas(64) Queue {
        std::atomic<Index> taken{0};
    };
    std::array<Queue, 16> queues; // more workers than that share them
    const Index stride = std::min(workers, std::ssize(queues));
    std::atomic<Index> first_failed{items};
    std::exception_ptr failure;
    std::mutex mutex;
    const InterruptCheck::Progress progress;
    const auto attempt = [&](Index item, Index worker, bool reports) {
        if (item >= first_failed) return false;
        try {
            if (interruptible && reports) progress.report(item, items);
            if (interruptible) InterruptCheck::poll();
            [[maybe_unused]] const FlushDenormals flush;
            work(item, worker);
        } catch (...) {
            const std::lock_guard lock(mutex);
            if (item < first_failed) {
                first_failed = item;
                failure = std::current_exception();
            }
        }
        return true;
    };
    ThreadPool::instance().run(workers, [&](Index worker) {
        attempt(worker, worker, worker == 0);
        for (Index turn = 0; turn < stride && items > workers; ++turn) {
            const Index queue = (worker + turn) % stride;
            while (attempt(workers + queue + stride * queues[queue].taken++, worker, worker == 0 && turn == 0)) {
            }
        }
    });
    if (failure) std::rethrow_exception(failure);
}

/// Much of a large copy's time goes on fresh pages, which threads can fault in at once.
inline void parallel_copy(const std::byte* from, Index count, std::byte* to) {
    constexpr Index block = Index{256} * 1024;
    parallel_for(ceil_div(count, block), get_num_threads(), [&](Index item, Index) {
        std::copy_n(from + item * block, std::min(block, count - item * block), to + item * block);
    });
}

/// Where part `number` begins when `count` things are cut evenly into `parts`, the larger ones first.
inline Index part_start(Index number, Index parts, Index count) {
    return number * (count / parts) + std::min(number, count % parts);
}

} // namespace gaitlens::detail
