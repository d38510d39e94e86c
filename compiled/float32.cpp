// Every GAITLENS_PREBUILT function, for float.
#define GAITLENS_PREBUILD_FOR float
#include "prebuilt.hpp"
