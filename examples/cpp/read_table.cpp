#include "read_table.hpp"

#include <cstdlib>
#include <fstream>

gaitlens::Tensor<double> read_table(const std::string& path, const gaitlens::Shape& example) {
    gaitlens::Tensor<double> table;
    table.shape = example;
    std::ifstream file(path);
    for (std::string word; file >> word;) {
        char* end = nullptr;
        table.values.push_back(std::strtod(word.c_str(), &end));
        if (*end != 0) throw gaitlens::Error(path + (" holds '" + word + "'; give numbers, or nan"));
    }
    if (!file.eof() || table.size() % table.row_size() != 0)
        throw gaitlens::Error(path + " must hold " + std::to_string(table.row_size()) + " numbers for each frame");
    table.shape[0] = table.size() / table.row_size();
    return table;
}
