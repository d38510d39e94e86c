#pragma once

#include <gaitlens/network/network.hpp>

namespace gaitlens {

/// The same function in inference mode, with each batch norm merged into the weighted layer before it or, failing
/// that, the one after it. A merged layer stays as an "identity" of the same name; one with no such neighbour stays.
template <class T> Network<T> fold_batch_norm(const Network<T>& network) {
    if (!detail::has_channel_scaling(network.graph())) return network;
    const detail::BatchNormFolder<T> folder(network.graph(), network.values());
    Network<T> folded(folder.description(), folder.parameters());
    folded.set_backend(network.backend());
    return folded;
}

} // namespace gaitlens
