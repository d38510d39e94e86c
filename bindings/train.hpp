#pragma once

#include "conversions.hpp"

#include <gaitlens/train/train.hpp>

namespace gaitlens::bindings {

inline TrainOptions to_train_options(const py::dict& given) {
    const auto number = [](const py::handle& from, const char* key) { return py::cast<double>(from[key]); };
    const auto integer = [&](const char* key) { return py::cast<Index>(given[key]); };
    TrainOptions options;
    options.objectives.clear();
    for (const py::handle objective : given["objectives"])
        options.objectives.push_back(
            {py::cast<std::string>(objective["output"]),
             choose<Objective::Loss>("loss", objective["loss"], {"cross_entropy", "squared_error", "gaussian_mixture"}),
             to_vector<double>(objective["class_weights"]), number(objective, "weight"),
             number(objective, "smoothing")});
    options.epochs = integer("epochs");
    options.batch_size = integer("batch_size");
    options.examples_per_epoch = integer("examples_per_epoch");
    options.patience = integer("patience");
    options.learning_rate = number(given, "learning_rate");
    options.weight_decay = number(given, "weight_decay");
    options.decay = choose<Decay>("schedule", given["schedule"], {"constant", "cosine", "sigmoid", "step"});
    options.warmup = number(given, "warmup");
    options.clip_norm = number(given, "clip_norm");
    options.max_norm = number(given, "max_norm");
    options.rate_factors = py::cast<std::map<std::string, double>>(given["rate_factors"]);
    options.seed = py::cast<std::uint64_t>(given["seed"]);
    const py::object a = given["augmentation"];
    options.augmentation = {to_vector<Index>(a["mirror"]), to_vector<double>(a["mirror_signs"]), number(a, "gain"),
                            number(a, "overall_gain"),     number(a, "feature_dropout"),         number(a, "noise"),
                            number(a, "stretch")};
    options.augmentation.sensor_dropout = number(a, "sensor_dropout");
    for (const py::handle sensor : a["rotated"]) options.augmentation.rotated.push_back(to_vector<Index>(sensor));
    return options;
}

/// A Dataset with the arrays it looks into.
template <class T> struct HeldDataset {
    std::vector<Array<T>> inputs, labels;
    Dataset<T> data;

    /// From (inputs, labels, sampling weights).
    explicit HeldDataset(const py::tuple& parts)
        : inputs(py::cast<std::vector<Array<T>>>(parts[0])),
          labels(py::cast<std::vector<Array<T>>>(parts[1])), data{views(inputs), views(labels),
                                                                  to_vector<double>(parts[2])} {}
};

template <class T> struct HeldTrainer {
    Network<T> network;
    HeldDataset<T> held;
    Trainer<T> trainer;

    HeldTrainer(const Network<T>& start, const py::tuple& data, const py::dict& options)
        : network(start), held(data), trainer(network, held.data, to_train_options(options)) {}
};

inline py::dict from_report(const EpochReport& report) {
    return py::dict("epoch"_a = report.epoch, "loss"_a = report.loss, "validation_loss"_a = report.validation_loss,
                    "learning_rate"_a = report.learning_rate);
}

template <class T> void bind_training(py::class_<Network<T>>& network) {
    network.def("trained", [](Network<T> copy, const py::tuple& data, const py::object& validation,
                              const py::dict& given, const py::function& on_epoch) {
        const HeldDataset<T> training(data);
        const auto held_out = validation.is_none() ? nullptr : std::make_unique<HeldDataset<T>>(validation);
        TrainOptions options = to_train_options(given);
        options.on_epoch = [&](const EpochReport& report) {
            const py::gil_scoped_acquire gil;
            return py::cast<bool>(on_epoch(from_report(report)));
        };
        const History history =
            released([&] { return train(copy, training.data, options, held_out ? &held_out->data : nullptr); });
        return py::make_tuple(std::move(copy), history.best_epoch);
    });

    py::class_<HeldTrainer<T>>(network, "Trainer")
        .def(py::init<const Network<T>&, const py::tuple&, const py::dict&>())
        .def("step",
             [](HeldTrainer<T>& self, const Array<Index>& batch, double learning_rate) {
                 return released([&] {
                     return self.trainer.step({batch.data(), static_cast<std::size_t>(batch.size())}, learning_rate);
                 });
             })
        .def("gradient",
             [](HeldTrainer<T>& self, const Array<Index>& batch) {
                 std::vector<T> gradient;
                 const double loss = released([&] {
                     return self.trainer.gradient({batch.data(), static_cast<std::size_t>(batch.size())}, gradient);
                 });
                 Network<T> shaped = self.network;
                 shaped.set_values(std::move(gradient));
                 return py::make_tuple(loss, std::move(shaped));
             })
        .def("network", [](const HeldTrainer<T>& self) {
            Network<T> copy = self.network;
            copy.set_values(self.trainer.values());
            return copy;
        });
}

} // namespace gaitlens::bindings
