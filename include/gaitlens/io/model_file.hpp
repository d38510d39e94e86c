#pragma once

#include <gaitlens/io/files.hpp>
#include <gaitlens/models/model.hpp>

#ifdef GAITLENS_COMPILED // the library has them, which spares the JSON parser
namespace gaitlens::detail {
template <class T> Model<T> read_model(std::string_view bytes, bool verifies);
template <class T> TypedModel<T> read_typed_model(std::string_view bytes, bool verifies);
template <class T> std::string write_model(const TypedModel<T>& model);
} // namespace gaitlens::detail
#else
#include <gaitlens/io/model_format.hpp>
#endif

/// The model file, which Python reads and writes too.
namespace gaitlens {

struct LoadOptions {
    bool verify = true; ///< whether to run the file's test case, if it has one
};

/// A model from the bytes of a file, in the precision `T` whichever it was saved in.
template <class T = float> Model<T> from_bytes(std::string_view bytes, const LoadOptions& options = {}) {
    return detail::read_model<T>(bytes, options.verify);
}

template <class T> std::string to_bytes(const TypedModel<T>& model) { return detail::write_model(model); }
template <class T> std::string to_bytes(const Model<T>& model) { return to_bytes(model.typed()); }

namespace detail {

template <class Read> auto read_from(const std::filesystem::path& path, const Read& read, bool verifies) {
    const std::string bytes = read_file(path);
    try {
        return read(bytes, verifies);
    } catch (const Error& error) {
        fail(path.string(), ": ", error.what());
    }
}

} // namespace detail

/// Opens a file of any version.
template <class T = float>
TypedModel<T> load_typed(const std::filesystem::path& path, const LoadOptions& options = {}) {
    return detail::read_from(path, detail::read_typed_model<T>, options.verify);
}

/// The same, in the flat form.
template <class T = float> Model<T> load(const std::filesystem::path& path, const LoadOptions& options = {}) {
    return detail::read_from(path, detail::read_model<T>, options.verify);
}

/// Atomic: the file is either the earlier one or the whole new one.
template <class T> void save(const TypedModel<T>& model, const std::filesystem::path& path) {
    detail::write_atomically(path, to_bytes(model));
}
template <class T> void save(const Model<T>& model, const std::filesystem::path& path) { save(model.typed(), path); }
template <class T> void save(const Network<T>& network, const std::filesystem::path& path) {
    save(Model<T>{network}, path);
}

} // namespace gaitlens
