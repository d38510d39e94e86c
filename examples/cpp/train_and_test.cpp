// Trains the default model on recordings of any sensor, tests it on people it has not seen, and saves one trained on
// everyone.
//   train_and_test LIST CHANNELS RATE WINDOW MODEL
// Each line of LIST has a recording's path, its person and their class. WINDOW is in frames.
// It prints a line for each person: their name, their class, and the probability of each class in alphabetical order.
#include "read_table.hpp"

#include <gaitlens/io/model_file.hpp>
#include <gaitlens/models/training/windows.hpp>

#include <fstream>
#include <iostream>

using namespace gaitlens;

/// Names as numbers from 0, in alphabetical order.
struct Numbered {
    explicit Numbered(const std::vector<std::string>& given) {
        const std::set<std::string> distinct(given.begin(), given.end());
        names.assign(distinct.begin(), distinct.end());
        for (const std::string& name : given)
            numbers.push_back(std::find(names.begin(), names.end(), name) - names.begin());
    }

    std::vector<std::string> names;
    std::vector<Index> numbers;
};

/// Raw windows, with the person and the class of each.
struct Cohort {
    Tensor<float> windows;
    Numbered people, classes;
};

Cohort read_cohort(const std::string& list, Index frames, Index channels) {
    const inputs::Windows input{.length = frames};
    Tensor<float> windows({0, frames, channels});
    std::vector<std::string> people, classes;
    std::ifstream lines(list);
    for (std::string path, person, label; lines >> path >> person >> label;) {
        const inputs::Cut cut = input.cut(read_table(path, {frames, channels}));
        for (const double value : cut.examples.values) windows.values.push_back(static_cast<float>(value));
        windows.shape[0] += std::ssize(cut.starts);
        people.insert(people.end(), cut.starts.size(), person);
        classes.insert(classes.end(), cut.starts.size(), label);
    }
    if (people.empty()) throw Error(list + " names no recording; give a path, a person and a class on each line");
    return {windows, Numbered(people), Numbered(classes)};
}

/// On the windows of the people for whom `is_wanted` holds.
template <class Wanted>
TypedModel<float> train_on(const Cohort& cohort, const models::WindowRecipe& recipe, const Wanted& is_wanted) {
    const auto is_wanted_row = [&](Index row) { return is_wanted(cohort.people.numbers[row]); };
    std::vector<std::string> names;
    std::vector<Index> labels;
    for (Index row = 0; row < cohort.windows.shape[0]; ++row) {
        if (!is_wanted_row(row)) continue;
        names.push_back(cohort.people.names[cohort.people.numbers[row]]);
        labels.push_back(cohort.classes.numbers[row]);
    }
    const Tensor<float> windows = rows_where(cohort.windows.view(), is_wanted_row);
    const std::vector<Index> people = Numbered(names).numbers;
    return models::train_window_classifier(windows.view(), labels, people, cohort.classes.names, recipe);
}

void print_person(const Cohort& cohort, const TypedModel<float>& model, Index person) {
    const std::vector<Index>& people = cohort.people.numbers;
    const Tensor<float> windows = rows_where(cohort.windows.view(), [&](Index row) { return people[row] == person; });
    const Index label = cohort.classes.numbers[std::find(people.begin(), people.end(), person) - people.begin()];
    const Tensor<float> logits = model.network.forward(model.conditioning.apply(windows.view()));
    std::cout << cohort.people.names[person] << ' ' << cohort.classes.names[label];
    for (const double probability : model.person(logits)) std::cout << ' ' << probability;
    std::cout << '\n';
}

int main(int argc, char** argv) try {
    if (argc != 6) throw Error("usage: train_and_test LIST CHANNELS RATE WINDOW MODEL");
    const Cohort cohort = read_cohort(argv[1], std::stol(argv[4]), std::stol(argv[2]));
    const models::WindowRecipe recipe{.signal = models::guess_signal(cohort.windows.view()),
                                      .sampling_rate_hz = std::stod(argv[3])};
    constexpr Index folds = 3;
    const std::vector<Index> fold_of = folds_of_people(cohort.people.numbers, cohort.classes.numbers, folds);
    for (Index fold = 0; fold < folds; ++fold) {
        const TypedModel<float> model = train_on(cohort, recipe, [&](Index person) { return fold_of[person] != fold; });
        for (Index person = 0; person < std::ssize(fold_of); ++person)
            if (fold_of[person] == fold) print_person(cohort, model, person);
    }
    save(train_on(cohort, recipe, [](Index) { return true; }), argv[5]);
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
