#pragma once

#include <gaitlens/train/augmentation.hpp>
#include <gaitlens/train/loss.hpp>

namespace gaitlens::detail {

/// One objective's labels, checked, and matched to the rows of its output.
template <class T> class Labels {
public:
    /// The data's examples have `source_frames`, of which the network takes `frames`.
    Labels(View<const T> values, const LossFunction<T>& loss, Index examples, Index source_frames, Index frames)
        : values_(std::move(values)), name_(loss.objective().output), has_frames_(loss.has_frames()),
          classes_(loss.objective().loss == Objective::Loss::cross_entropy ? loss.label_size() : 0),
          numbered_(classes_ > 0 && values_.shape.size() == (has_frames_ ? 2U : 1U)),
          size_(numbered_ ? 1 : loss.label_size()), rows_(loss.rows()), frames_(frames) {
        const bool complete = !values_.shape.empty() && values_.shape[0] == examples;
        by_input_ = complete && has_frames_ && values_.row_size() == source_frames * size_;
        if (!complete || (!by_input_ && values_.row_size() != rows_ * size_))
            refuse_shape(examples, source_frames, loss.label_size());
        check_values();
    }

    [[nodiscard]] bool numbered() const { return numbered_; }
    [[nodiscard]] bool name_one_class() const { return name_one_class_; }
    /// Whether there is one for each frame of the input.
    [[nodiscard]] bool by_input() const { return by_input_; }

    /// The caller owns the values and may have changed them, so a class number is checked again.
    [[nodiscard]] const T* at(Index example, Index row, const Timing& timing) const {
        const T* label = values_.row(example) + (by_input_ ? input_frame(row, timing) : row) * size_;
        if (numbered_ && (*label < 0 || *label >= static_cast<T>(classes_)))
            fail("the label of example ", example, " has changed to ", *label, "; classes are numbered 0 to ",
                 classes_ - 1);
        return label;
    }

    /// Classes for the output's frames would no longer match an input that is cropped or stretched.
    void require_they_can_move() const {
        if (has_frames_ && classes_ > 0 && !by_input_)
            fail("the input is cropped or stretched, but the labels for '", name_, "' are shaped ",
                 shape_text(values_.shape), "; give one for each frame of the input");
    }

private:
    /// The middle of the input frames that a frame of the output stands for.
    [[nodiscard]] Index input_frame(Index row, const Timing& timing) const {
        const double middle =
            (static_cast<double>(row) + 0.5) * static_cast<double>(frames_) / static_cast<double>(rows_);
        const auto frame = static_cast<Index>(std::floor(timing.start + timing.speed * (middle - 0.5) + 0.5));
        return std::min(frame, values_.row_size() / size_ - 1);
    }

    [[noreturn]] void refuse_shape(Index examples, Index source_frames, Index label_size) const {
        Shape bare{examples};
        if (has_frames_) bare.push_back(source_frames);
        Shape full = bare;
        if (label_size > 1) full.push_back(label_size);
        fail("the labels for '", name_, "' must be shaped ", shape_text(full),
             classes_ > 0 ? " or " + shape_text(bare) : "",
             has_frames_ && rows_ != source_frames ? text(", or have the output's ", rows_, " frames") : "",
             ", but are ", shape_text(values_.shape));
    }

    void check_values() {
        T low = INFINITY, high = -INFINITY;
        const Index count = values_.size(), per_example = values_.row_size();
        for (Index i = 0; i < count; ++i) {
            const T label = values_[i];
            if (std::isnan(label)) continue;
            const bool valid = numbered_ ? label >= 0 && label < static_cast<T>(classes_) && label == std::floor(label)
                                         : std::isfinite(label) && (label >= 0 || classes_ == 0);
            if (!valid)
                fail("the label of example ", i / per_example,
                     has_frames_ ? text(", frame ", i % per_example / size_) : "", " for '", name_, "' is ", label,
                     numbered_ ? text("; classes are numbered 0 to ", classes_ - 1)
                               : "; give a finite value, or NaN if it is missing");
            low = std::min(low, label);
            high = std::max(high, label);
        }
        if (low > high) fail("every label for '", name_, "' is missing");
        name_one_class_ = numbered_ && low == high;
    }

    View<const T> values_;
    std::string name_;
    bool has_frames_;
    Index classes_; // 0 for numbers
    bool numbered_;
    Index size_, rows_, frames_;
    bool by_input_ = false, name_one_class_ = false;
};

} // namespace gaitlens::detail
