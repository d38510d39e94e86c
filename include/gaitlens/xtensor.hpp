#pragma once

#include <gaitlens/relevance/explain.hpp>
#include <gaitlens/train/train.hpp>

#if __has_include(<xtensor/containers/xarray.hpp>) // 0.26 moved the headers
#include <xtensor/containers/xadapt.hpp>
#include <xtensor/containers/xarray.hpp>
#else
#include <xtensor/xadapt.hpp>
#include <xtensor/xarray.hpp>
#endif

/// The xtensor front end. A contiguous row-major container of the network's scalar is used where it lies; any other
/// expression is evaluated first, and gives the same result.
namespace gaitlens {
namespace detail {

template <class T, class Expression> class Evaluated {
public:
    explicit Evaluated(const Expression& x) : view_(nullptr, Shape(x.shape().begin(), x.shape().end())) {
        if constexpr (is_plain) {
            if (x.layout() == xt::layout_type::row_major) view_.data = x.data();
        }
        // Evaluating takes long to compile, so it is left out where it cannot be needed.
        if constexpr (!is_plain || Expression::static_layout != xt::layout_type::row_major) {
            if (view_.data) return;
            copy_ = xt::cast<T>(x);
            view_.data = copy_.data();
        }
    }
    Evaluated(const Evaluated&) = delete;
    Evaluated& operator=(const Evaluated&) = delete;
    ~Evaluated() = default;

    [[nodiscard]] const View<const T>& view() const { return view_; }

private:
    static constexpr bool is_plain =
        std::is_base_of_v<xt::xcontainer<Expression>, Expression> && std::is_same_v<typename Expression::value_type, T>;

    xt::xarray<T, xt::layout_type::row_major> copy_;
    View<const T> view_;
};

} // namespace detail

/// A view of a row-major container, for any function that takes one.
template <class Container>
requires std::is_base_of_v<xt::xcontainer<Container>, Container> View<const typename Container::value_type>
view(const Container& x) {
    if (x.layout() != xt::layout_type::row_major)
        detail::fail("a view needs a row-major array; assign this one to an xt::xarray first");
    return {x.data(), Shape(x.shape().begin(), x.shape().end())};
}

/// A result as an xtensor array, which takes over its values.
template <class T> auto to_xtensor(Tensor<T> tensor) {
    return xt::adapt(std::move(tensor.values), std::vector<std::size_t>(tensor.shape.begin(), tensor.shape.end()));
}

template <class T, class X> auto forward(const Network<T>& network, const xt::xexpression<X>& x) {
    return to_xtensor(network.forward(detail::Evaluated<T, X>(x.derived_cast()).view()));
}

template <class T, class X, class Y>
History train(Network<T>& network, const xt::xexpression<X>& x, const xt::xexpression<Y>& labels,
              const TrainOptions& options = {}) {
    const detail::Evaluated<T, X> inputs(x.derived_cast());
    const detail::Evaluated<T, Y> targets(labels.derived_cast());
    return train(network, Dataset<T>{{inputs.view()}, {targets.view()}}, options);
}

template <class T, class X>
Explanation<T> explain(const Network<T>& network, const xt::xexpression<X>& x, const ExplainOptions& options = {},
                       const Targets& targets = {}) {
    return explain(network, Inputs<T>{detail::Evaluated<T, X>(x.derived_cast()).view()}, options, targets);
}

} // namespace gaitlens
