#pragma once

#include <gaitlens/core/random.hpp>
#include <gaitlens/core/tensor.hpp>

#include <algorithm>
#include <map>

namespace gaitlens {

namespace detail {

/// `numbers` count from 0. Returns one more than the highest.
inline Index count_numbered(const std::vector<Index>& numbers, const char* what) {
    if (numbers.empty()) fail("there are no ", what, "; give one for each example");
    const auto [lowest, highest] = std::minmax_element(numbers.begin(), numbers.end());
    if (*lowest < 0 || *highest >= Index{1} << 28)
        fail("the ", what, " run from ", *lowest, " to ", *highest, "; number them from 0");
    return *highest + 1;
}

} // namespace detail

/// A fold for each person, so that each fold gets its share of the people of each class. `people` and `classes` have a
/// number from 0 for each example. A person with several classes counts under their commonest. People are dealt in
/// `order`. With fewer people than `folds`, each is a fold.
inline std::vector<Index> folds_of_people(const std::vector<Index>& people, const std::vector<Index>& classes,
                                          Index folds, std::vector<Index> order) {
    if (people.size() != classes.size())
        detail::fail("there are ", people.size(), " people for ", classes.size(), " labels; give each example both");
    const Index count = detail::count_numbered(people, "people");
    if (count < 2 || folds < 2)
        detail::fail("a split needs at least 2 people and 2 folds, but there are ", count, " and ", folds);
    std::vector<Index> everyone(count), sorted = order;
    std::iota(everyone.begin(), everyone.end(), Index{0});
    std::sort(sorted.begin(), sorted.end());
    if (sorted != everyone) detail::fail("the order of dealing must name each of the ", count, " people once");

    std::map<std::pair<Index, Index>, Index> examples; // by person and class
    for (std::size_t i = 0; i < people.size(); ++i) ++examples[{people[i], classes[i]}];
    std::vector<Index> commonest(count), most(count);
    for (const auto& [key, number] : examples) {
        if (number <= most[key.first]) continue;
        most[key.first] = number;
        commonest[key.first] = key.second;
    }
    std::vector<std::pair<Index, Index>> dealt(count); // each one's class, and place in the order
    for (Index place = 0; place < count; ++place) dealt[place] = {commonest[order[place]], place};
    std::sort(dealt.begin(), dealt.end());
    std::vector<Index> fold_of(count);
    for (Index turn = 0; turn < count; ++turn) fold_of[order[dealt[turn].second]] = turn % folds;
    return fold_of;
}

/// The same, in a random order.
inline std::vector<Index> folds_of_people(const std::vector<Index>& people, const std::vector<Index>& classes,
                                          Index folds, std::uint64_t seed = 0) {
    std::vector<Index> order(detail::count_numbered(people, "people"));
    Random(seed).permute(order);
    return folds_of_people(people, classes, folds, std::move(order));
}

/// Those rows of `examples` for which `wanted(row)` holds.
template <class T, class Wanted> Tensor<T> rows_where(const View<const T>& examples, const Wanted& wanted) {
    Tensor<T> rows;
    rows.shape = examples.shape;
    rows.shape[0] = 0;
    for (Index row = 0; row < examples.shape[0]; ++row) {
        if (!wanted(row)) continue;
        rows.values.insert(rows.values.end(), examples.row(row), examples.row(row + 1));
        ++rows.shape[0];
    }
    return rows;
}

} // namespace gaitlens
