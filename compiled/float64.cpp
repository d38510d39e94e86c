// Every GAITLENS_PREBUILT function, for double.
#define GAITLENS_PREBUILD_FOR double
#include "prebuilt.hpp"
