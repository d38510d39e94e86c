#pragma once

#include <gaitlens/relevance/explanation.hpp>
#include <gaitlens/relevance/regions.hpp>
#include <gaitlens/signal/fourier.hpp>

namespace gaitlens {

struct Bands {
    /// From 0 to at least half the rate. A band includes its lower edge, and the last one its upper edge too.
    std::vector<double> edges_hz;
    double sampling_rate_hz = 0;
    /// 0 takes each example whole. Otherwise an even number of frames: window w is centred on frame w * window / 2.
    Index window = 0;

    [[nodiscard]] Index window_count(Index frames) const { return window < 2 ? 1 : (frames - 1) / (window / 2) + 2; }
};

/// Relevance by frequency, with the virtual inspection layer of Vielhaben et al. (2024): the input is written as a sum
/// of waves, and each gets the product of its values with the multipliers. By Parseval's theorem the total is kept.
/// Pass one to `explain_against` as an observer, or give it plain maps.
class BandRelevance : public PairObserver {
public:
    /// `inputs` has the shape of each input: (examples, frames, ...). Where the frames come later, `time_axes` has
    /// each input's `Graph::time_axis`.
    BandRelevance(const std::vector<Shape>& inputs, Bands bands, const std::vector<Index>& time_axes = {})
        : bands_(std::move(bands)), shapes_(inputs) {
        check_bands();
        if (!time_axes.empty() && time_axes.size() != inputs.size())
            detail::fail("there are ", time_axes.size(), " time axes for ", inputs.size(),
                         " inputs; give one for each");
        for (Shape shape : inputs) {
            if (shape.size() < 2 || element_count(shape) == 0)
                detail::fail("bands need maps shaped (examples, frames, ...), but got ", detail::shape_text(shape));
            const Index axis = time_axes.empty() ? 0 : time_axes[grids_.size()];
            const Index frames = grids_.emplace_back(shape, axis).frames;
            shape.erase(shape.begin() + 1 + axis);
            shape.insert(shape.begin() + 1, std::ssize(bands_.edges_hz) - 1);
            if (bands_.window > 0) shape.insert(shape.begin() + 1, bands_.window_count(frames));
            detail::checked_count(shape);
            totals_.emplace_back(std::move(shape));
        }
    }

    /// For each input: (examples, bands, ...), or with windows (examples, windows, bands, ...).
    [[nodiscard]] const std::vector<Tensor<double>>& totals() const { return totals_; }

    void add(const Pair& pair) override { split(pair, {}); }

    /// Adds maps that were made without a reference. Only relevance that is `proportional` to the input has an exact
    /// split. Any other, such as the flat rule's, is shared by the input's power.
    template <class T>
    void add_maps(Index input, const View<const T>& x, const View<const T>& relevance, bool proportional = true) {
        if (x.shape != shapes_.at(input) || relevance.shape != x.shape)
            detail::fail("the input and its relevance must be shaped ", detail::shape_text(shapes_[input]),
                         ", but are ", detail::shape_text(x.shape), " and ", detail::shape_text(relevance.shape));
        const Index size = x.row_size();
        std::vector<double> multipliers(size), values(size), rest(size);
        for (Index example = 0; example < x.shape[0]; ++example) {
            for (Index i = 0; i < size; ++i) {
                const double own = relevance[example * size + i];
                values[i] = x[example * size + i];
                const bool divides = proportional && values[i] != 0;
                multipliers[i] = divides ? own / values[i] : 0;
                rest[i] = divides ? 0 : own;
            }
            split({example, input, multipliers, values}, rest);
        }
    }

private:
    void check_bands() const {
        const auto& edges = bands_.edges_hz;
        const double rate = bands_.sampling_rate_hz;
        if (!(rate > 0) || !std::isfinite(rate)) detail::fail("sampling_rate_hz is ", rate, "; give a rate above 0");
        const auto out_of_order = [](double low, double high) { return !(low < high); };
        if (edges.size() < 2 || std::adjacent_find(edges.begin(), edges.end(), out_of_order) != edges.end())
            detail::fail("the bands' edges are ", detail::join(edges), "; give two or more in rising order, in Hz");
        if (edges.front() != 0 || edges.back() < rate / 2 * (1 - 1e-9))
            detail::fail("the bands run from ", edges.front(), " to ", edges.back(),
                         " Hz, so they would lose relevance; ", "start at 0, and end at ", rate / 2, " Hz or above");
        if (bands_.window < 0 || bands_.window % 2 != 0)
            detail::fail("the window has ", bands_.window, " frames; give an even number, or 0 for whole examples");
    }

    /// For the frequencies 0 to half of `length`.
    [[nodiscard]] std::vector<Index> band_of_each(Index length) const {
        const auto& edges = bands_.edges_hz;
        std::vector<Index> bands;
        for (Index k = 0; k <= length / 2; ++k) {
            const double hz = bands_.sampling_rate_hz * static_cast<double>(k) / static_cast<double>(length);
            const double nudged = hz * (2 * k == length ? 1 - 1e-9 : 1 + 1e-9); // rounding must not cross an edge
            bands.push_back(std::upper_bound(edges.begin() + 1, edges.end() - 1, nudged) - edges.begin() - 1);
        }
        return bands;
    }

    /// Sine windows overlap by half, so their squares sum to 1.
    [[nodiscard]] std::vector<double> taper(Index length) const {
        std::vector<double> weights(length, 1.0);
        for (Index n = 0; n < bands_.window; ++n)
            weights[n] = std::sin(std::numbers::pi * (static_cast<double>(n) + 0.5) / static_cast<double>(length));
        return weights;
    }

    /// `rest` is further relevance, which is shared by power. Beyond an example's ends the multipliers are 0, and the
    /// signal is mirrored, since a jump there would show in every band.
    void split(const Pair& pair, std::span<const double> rest) {
        const detail::FrameGrid& grid = grids_[pair.input];
        const Index frames = grid.frames, channels = grid.channels;
        const Index length = bands_.window > 0 ? bands_.window : frames, bands = std::ssize(bands_.edges_hz) - 1;
        const std::vector<Index> band_of = band_of_each(length);
        const std::vector<double> weights = taper(length);
        detail::Fourier fourier(length);
        detail::Fourier::Values both(length), spectrum; // two real signals go through one complex transform
        for (Index window = 0; window < bands_.window_count(frames); ++window)
            for (Index channel = 0; channel < channels; ++channel) {
                const Index first = grid.cell(0, channel), frame_step = grid.inner;
                double unshared = 0;
                for (Index n = 0; n < length; ++n) {
                    const Index frame = (window - 1) * (bands_.window / 2) + n;
                    const bool inside = frame >= 0 && frame < frames;
                    const Index at = first + (inside ? frame : mirrored(frame, frames)) * frame_step;
                    both[n] = {inside ? weights[n] * pair.multipliers[at] : 0, weights[n] * pair.difference[at]};
                    if (inside && !rest.empty()) unshared += weights[n] * weights[n] * rest[at];
                }
                fourier.transform(both, spectrum);
                double* const totals = totals_[pair.input].row(pair.example) + window * bands * channels + channel;
                book(spectrum, band_of, unshared, totals, channels);
            }
    }

    static Index mirrored(Index frame, Index frames) {
        const Index place = (frame % (2 * frames) + 2 * frames) % (2 * frames);
        return place < frames ? place : 2 * frames - 1 - place;
    }

    /// `z` is the spectrum of multipliers + i signal. Bands lie `step` apart in `totals`.
    static void book(const detail::Fourier::Values& z, const std::vector<Index>& band_of, double unshared,
                     double* totals, Index step) {
        const Index length = std::ssize(z);
        const auto opposite = [&](Index k) { return z[k == 0 ? 0 : length - k]; };
        const auto total_for = [&](Index k) -> double& { return totals[band_of[std::min(k, length - k)] * step]; };
        for (Index k = 0; k < length; ++k)
            total_for(k) +=
                (z[k].real() * opposite(k).imag() + z[k].imag() * opposite(k).real()) / static_cast<double>(2 * length);
        if (unshared == 0) return;
        const auto power = [&](Index k) { return std::norm(z[k] - std::conj(opposite(k))); };
        double all = 0;
        for (Index k = 0; k < length; ++k) all += power(k);
        if (all == 0) total_for(0) += unshared;
        for (Index k = 0; k < length && all > 0; ++k) total_for(k) += unshared * power(k) / all;
    }

    Bands bands_;
    std::vector<Shape> shapes_;
    std::vector<detail::FrameGrid> grids_;
    std::vector<Tensor<double>> totals_;
};

/// The `BandRelevance` of maps that were made without a reference.
template <class T>
Tensor<double> by_frequency(const std::type_identity_t<View<const T>>& x, const Tensor<T>& relevance,
                            const Bands& bands, Index time_axis = 0) {
    BandRelevance split({x.shape}, bands, {time_axis});
    split.add_maps(0, x, relevance.view());
    return split.totals()[0];
}

} // namespace gaitlens
