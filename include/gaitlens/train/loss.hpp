#pragma once

#include <gaitlens/backend/backend.hpp>
#include <gaitlens/core/finite.hpp>

#include <cmath>
#include <numbers>
#include <numeric>

namespace gaitlens {

/// One thing to learn: an output, and how its error is measured. A label of NaN is missing, and takes no part.
///
/// An output shaped (frames, ...) has a loss for every frame, and its labels have a frame axis after the examples'.
/// That axis is as long as the output's, or as the first input's; labels of the second kind follow crops and stretches.
struct Objective {
    enum class Loss {
        cross_entropy,   ///< labels: class numbers (examples), or probabilities (examples, classes)
        squared_error,   ///< labels: (examples) or (examples, outputs)
        gaussian_mixture ///< labels: (examples); the output is m mixing logits, m means and m log deviations
    };

    std::string output{}; ///< may be empty if the network has only one
    Loss loss = Loss::cross_entropy;
    std::vector<double> class_weights{};
    double weight = 1; ///< in the sum over objectives
    /// The weight of the squared change in log-probability between labelled neighbouring frames. As in MS-TCN (Abu
    /// Farha and Gall 2019), a change beyond 4 costs no more.
    double smoothing = 0;
};

namespace detail {

/// Evaluates an Objective on the device. Labels travel there as target rows that carry their share of the batch, so
/// that the loss is a plain sum over rows. An example has one row, or one for each frame of the output.
template <class T> class LossFunction {
public:
    LossFunction(Objective objective, const Shape& output)
        : objective_(std::move(objective)), has_frames_(output.size() > 1), rows_(has_frames_ ? output[0] : 1),
          width_(element_count(output) / rows_) {
        if (!is(Loss::squared_error) && output.size() > 2)
            fail("the output '", objective_.output, "' is shaped ", shape_text(output),
                 ", but its loss needs (units) or (frames, units); flatten or pool it");
        if (!(objective_.smoothing >= 0 && std::isfinite(objective_.smoothing)))
            fail("the smoothing of '", objective_.output, "' is ", objective_.smoothing, "; give 0 or more");
        if (objective_.smoothing > 0 && (!is(Loss::cross_entropy) || rows_ < 2))
            fail("smoothing needs cross-entropy on an output shaped (frames, classes), but '", objective_.output,
                 "' is shaped ", shape_text(output), "; set it to 0");
        if (!(objective_.weight >= 0 && std::isfinite(objective_.weight)))
            fail("the weight of '", objective_.output, "' is ", objective_.weight, "; give 0 or more");
        if (is(Loss::cross_entropy) && width_ < 2)
            fail("cross-entropy needs two or more classes, but the output '", objective_.output, "' has one unit");
        if (is(Loss::gaussian_mixture) && width_ % 3 != 0)
            fail("a mixture needs 3 units for each component, but the output '", objective_.output, "' has ", width_);
        const auto& weights = objective_.class_weights;
        if (!weights.empty() && (!is(Loss::cross_entropy) || std::ssize(weights) != width_))
            fail("class weights need cross-entropy and one value for each of the ", width_, " classes, but there are ",
                 weights.size());
        for (const double weight : weights)
            if (!(weight >= 0 && std::isfinite(weight))) fail("a class weight is ", weight, "; give 0 or more");
    }

    [[nodiscard]] const Objective& objective() const { return objective_; }
    [[nodiscard]] bool has_frames() const { return has_frames_; }
    [[nodiscard]] Index rows() const { return rows_; } ///< of an example; the sizes below are of a row
    [[nodiscard]] Index label_size() const { return is(Loss::gaussian_mixture) ? 1 : width_; }
    [[nodiscard]] Index target_size() const { return is(Loss::cross_entropy) ? width_ : label_size() + 1; }
    [[nodiscard]] Index scratch_size() const { return 3 * width_ + 2; }

    /// Writes the target row of one label, a checked class number if `numbered`, and returns its weight.
    double encode(const T* label, bool numbered, T* target) const {
        std::fill_n(target, target_size(), T(0));
        if (first_non_finite(label, numbered ? 1 : label_size()) >= 0) return 0;
        if (!is(Loss::cross_entropy)) {
            *std::copy_n(label, label_size(), target) = 1;
            return 1;
        }
        if (numbered) target[static_cast<Index>(*label)] = 1;
        else std::copy_n(label, width_, target);
        for (std::size_t c = 0; c < objective_.class_weights.size(); ++c)
            target[c] *= static_cast<T>(objective_.class_weights[c]);
        return std::accumulate(target, target + width_, 0.0);
    }

    void scale(T* target, double factor) const {
        for (Index i = is(Loss::cross_entropy) ? 0 : label_size(); i < target_size(); ++i)
            target[i] *= static_cast<T>(factor);
    }

    /// Writes each row's loss and the gradient at the output. `scratch` has `scratch_size` values per row.
    void evaluate(Backend<T>& backend, Index examples, const T* output, const T* target, T* scratch, T* losses,
                  T* gradient) const {
        const Index n = examples * rows_;
        if (is(Loss::cross_entropy)) cross_entropy(backend, n, output, target, scratch, losses, gradient);
        else if (is(Loss::squared_error)) squared_error(backend, n, output, target, scratch, losses, gradient);
        else gaussian_mixture(backend, n, output, target, scratch, losses, gradient);
    }

private:
    using Loss = Objective::Loss;

    [[nodiscard]] bool is(Loss loss) const { return objective_.loss == loss; }

    void cross_entropy(Backend<T>& backend, Index n, const T* logits, const T* target, T* scratch, T* losses,
                       T* gradient) const {
        T* const shares = scratch + n * width_;
        backend.log_softmax(n, width_, logits, scratch);
        backend.sum_rows(n, width_, scratch, target, {losses});
        backend.apply(n, {Op::affine, {losses}, -1}, {losses});
        backend.sum_rows(n, width_, target, nullptr, {shares});
        if (objective_.smoothing > 0) {
            target = smoothed(backend, n, target, scratch, losses);
            backend.sum_rows(n, width_, target, nullptr, {shares});
        }
        backend.apply(n * width_, {Op::exp, {scratch}}, {scratch});
        backend.map(Extent::matrix(n, width_), {Op::multiply, {{{scratch, width_}, Operand<T>::per_row(shares)}}},
                    {gradient, width_}, false);
        backend.apply(n * width_, {Op::affine, {target}, -1}, {gradient, true});
    }

    /// Adds the smoothing term to `losses`. A target is minus the gradient by the log-probabilities, so this returns
    /// targets less the term's gradient. `scratch` starts with the log-probabilities, then each row's share.
    const T* smoothed(Backend<T>& backend, Index n, const T* target, T* scratch, T* losses) const {
        const Index pairs = n - 1, cells = pairs * width_;
        const T* const shares = scratch + n * width_;
        T* const links = scratch + n * width_ + n; // the weight of the step into each row
        T* const change = links + n;
        T* const work = change + n * width_;
        const T factor = static_cast<T>(objective_.smoothing) / static_cast<T>(width_);

        backend.apply(pairs, {Op::where_positive, {shares + 1, shares}}, {links + 1});
        backend.map(Extent::matrix(n / rows_, 1), {Op::constant, {}, 0}, {links, rows_}, false);
        const auto link = Operand<T>::per_row(links + 1);
        const auto map = [&](const Map<T>& formula, T* out) {
            backend.map(Extent::matrix(pairs, width_), formula, {out, width_}, false);
        };

        backend.apply(cells, {Op::add, {scratch + width_, scratch}, 1, -1}, {change});
        backend.apply(cells, {Op::multiply, {change, change}}, {work});
        backend.apply(cells, {Op::shrink, {work}, largest_change}, {work});
        backend.apply(cells, {Op::multiply, {work, change}}, {work});
        backend.apply(cells, {Op::multiply, {work, work}}, {work});
        map({Op::multiply, {{{work, width_}, link}}, factor}, work);
        backend.sum_rows(pairs, width_, work, nullptr, {losses + 1, true});

        backend.apply(cells, {Op::multiply, {change, change}}, {work});
        backend.apply(cells, {Op::affine, {work}, -1, largest_change * largest_change}, {work});
        backend.apply(cells, {Op::where_positive, {change, work}}, {change});
        map({Op::multiply, {{{change, width_}, link}}, 2 * factor}, change);
        backend.copy(n * width_, target, {work});
        backend.apply(cells, {Op::affine, {change}, -1}, {work + width_, true});
        backend.copy(cells, change, {work, true});
        return work;
    }

    /// The mean over outputs of the squared difference.
    void squared_error(Backend<T>& backend, Index n, const T* output, const T* target, T* scratch, T* losses,
                       T* gradient) const {
        const Extent rows = Extent::matrix(n, width_);
        backend.map(rows, {Op::add, {{{output, width_}, {target, width_ + 1}}}, 1, -1}, {scratch, width_}, false);
        backend.map(rows,
                    {Op::multiply,
                     {{{scratch, width_}, Operand<T>::per_row(target + width_, width_ + 1)}},
                     2 / static_cast<T>(width_)},
                    {gradient, width_}, false);
        backend.sum_rows(n, width_, scratch, gradient, {losses});
        backend.apply(n, {Op::affine, {losses}, T(0.5)}, {losses});
    }

    /// The negative log-likelihood of a mixture density network (Bishop 1994), kept in logarithms throughout.
    /// A deviation is exp(s) + 0.01, so that no component can collapse onto one label.
    void gaussian_mixture(Backend<T>& backend, Index n, const T* output, const T* target, T* scratch, T* losses,
                          T* gradient) const {
        const Index m = width_ / 3;
        const auto part = [&](Index which) { return scratch + which * n * m; };
        const auto in = [&](Index which) { return Operand<T>{part(which), m}; };
        const auto map = [&](const Map<T>& formula, Index to, bool accumulate = false) {
            backend.map(Extent::matrix(n, m), formula, {part(to), m}, accumulate);
        };
        const auto share = Operand<T>::per_row(target + 1, 2);
        const auto emit = [&](Index from, Index block) {
            backend.map(Extent::matrix(n, m), {Op::multiply, {in(from), share}}, {gradient + block * m, width_}, false);
        };
        enum { log_mixing, growth, deviation, z, joint, posterior, temporary };

        map({Op::affine, {{{output, width_}}}}, temporary);
        backend.log_softmax(n, m, part(temporary), part(log_mixing));
        map({Op::exp, {{{output + 2 * m, width_}}}}, growth);
        map({Op::affine, {in(growth)}, 1, static_cast<T>(smallest_deviation)}, deviation);
        map({Op::add, {Operand<T>::per_row(target, 2), {output + m, width_}}, 1, -1}, z);
        map({Op::divide, {in(z), in(deviation)}}, z);
        map({Op::log, {in(deviation)}}, joint);
        map({Op::add, {in(log_mixing), in(joint)}, 1, -1}, joint);
        map({Op::multiply, {in(z), in(z)}, T(-0.5)}, joint, true);
        backend.log_softmax(n, m, part(joint), part(posterior));

        // log p(y) = joint - log posterior for every component; the posterior's mean of that avoids cancellation.
        map({Op::add, {in(posterior), in(joint)}, 1, -1}, temporary);
        map({Op::exp, {in(posterior)}}, posterior);
        backend.sum_rows(n, m, part(temporary), part(posterior), {losses});
        backend.apply(n, {Op::affine, {losses}, 1, static_cast<T>(0.5 * std::log(2 * std::numbers::pi))}, {losses});
        backend.map(Extent::matrix(n, 1), {Op::multiply, {{{losses, 1}, share}}}, {losses, 1}, false);

        map({Op::exp, {in(log_mixing)}}, temporary);
        map({Op::affine, {in(posterior)}, -1}, temporary, true);
        emit(temporary, 0);
        map({Op::divide, {in(posterior), in(deviation)}}, posterior);
        map({Op::multiply, {in(posterior), in(z)}, -1}, temporary);
        emit(temporary, 1);
        map({Op::multiply_add, {in(temporary), in(z), in(posterior)}}, temporary);
        map({Op::multiply, {in(temporary), in(growth)}}, temporary);
        emit(temporary, 2);
    }

    static constexpr double smallest_deviation = 0.01;
    static constexpr T largest_change = 4;

    Objective objective_;
    bool has_frames_;
    Index rows_, width_;
};

} // namespace detail
} // namespace gaitlens
