#include "conversions.hpp"

#include <gaitlens/gait.hpp>

namespace gaitlens::bindings {
namespace {

using gait::Stride;
using gait::Walk;
using signal::Series;

/// Keeps the arrays alive that a description's series point into.
class Arrays {
public:
    /// Empty if the description lacks it.
    Series series(const py::dict& description, const char* key) {
        if (!description.contains(key)) return {};
        return view(kept_.emplace_back(py::cast<Array<double>>(description[key])));
    }

private:
    std::vector<Array<double>> kept_;
};

template <class T> T value(const py::dict& description, const char* key, T otherwise) {
    return description.contains(key) ? py::cast<T>(description[key]) : otherwise;
}

std::vector<double> values(const py::dict& description, const char* key) {
    return description.contains(key) ? to_vector<double>(description[key]) : std::vector<double>{};
}

gait::Imu to_imu(const py::dict& sensor, Arrays& arrays) {
    return {arrays.series(sensor, "acceleration"), arrays.series(sensor, "angular_velocity"),
            value(sensor, "rate_hz", 0.0), value<double>(sensor, "acceleration_unit", NAN),
            value<double>(sensor, "angular_velocity_unit", NAN)};
}

/// By part, the factor to m/s^2 or deg/s that its values suggest, or NaN.
py::dict imu_units(const py::dict& sensor) {
    Arrays arrays;
    const gait::Imu imu = to_imu(sensor, arrays);
    Walk remarks;
    const gait::detail::Converted found = released([&] { return gait::detail::converted(imu, remarks); });
    return py::dict("acceleration"_a = found.acceleration_unit, "angular_velocity"_a = found.angular_velocity_unit);
}

using Pair = const std::array<py::dict, 2>&; ///< left and right

template <class Convert> auto by_foot(Pair sides, const Convert& convert) {
    return std::array{convert(sides[0]), convert(sides[1])};
}

gait::JointAngles to_angles(Pair sides, double rate_hz) {
    const auto convert = [](const py::dict& side) {
        return gait::SideAngles{values(side, "hip"), values(side, "knee"), values(side, "ankle"), values(side, "arm"),
                                values(side, "trunk")};
    };
    return {by_foot(sides, convert), rate_hz};
}

/// Columns by name, as NumPy arrays.
py::dict stride_columns(const Walk& walk) {
    py::dict columns;
    const auto add = [&](const char* name, const gait::detail::StrideValue& of) {
        columns[name] = to_numpy(gait::detail::of_strides(walk.strides, of));
    };
    add("foot", &Stride::foot);
    add("start_s", &Stride::start_s);
    add("toe_off_s", &Stride::toe_off_s);
    add("end_s", &Stride::end_s);
    add("stride_time_s", &Stride::stride_time_s);
    add("speed_m_s", &Stride::speed_m_s);
    add("turning", &Stride::turning);
    add("bout", &Stride::bout);
    add("steady", &Stride::steady);
    add("step_time_s", &Stride::step_time_s);
    add("double_support_s", &Stride::double_support_s);
    for (const gait::Measure& measure : gait::measures) add(measure.name, measure.value);
    return columns;
}

void bind_walk(py::module_& module) {
    py::class_<Walk>(module, "Walk")
        .def_readonly("knows_sides", &Walk::knows_sides)
        .def_readonly("knows_turns", &Walk::knows_turns)
        .def_readonly("problem", &Walk::problem)
        .def_readonly("notes", &Walk::notes)
        .def_readonly("warnings", &Walk::warnings)
        .def("__len__", [](const Walk& self) { return self.strides.size(); })
        .def("strides", &stride_columns)
        .def("parameters", &gait::parameters)
        .def("turns",
             [](const Walk& self) {
                 py::list turns;
                 for (const gait::Turn& turn : self.turns)
                     turns.append(py::make_tuple(turn.start_s, turn.end_s, turn.angle_deg));
                 return turns;
             })
        .def("traces",
             [](const Walk& self) {
                 py::list traces;
                 for (const gait::Trace& trace : self.traces)
                     traces.append(py::make_tuple(trace.title, trace.rate_hz, to_numpy(trace.values)));
                 return traces;
             })
        .def("add_measures", &gait::add_measures)
        .def("measure_joints",
             [](Walk& self, Pair sides, double rate_hz) { gait::measure_joints(self, to_angles(sides, rate_hz)); })
        .def("measure_insoles", [](Walk& self, Pair sides) {
            Arrays arrays;
            gait::measure_insoles(self, by_foot(sides, [&](const py::dict& side) {
                                      return gait::Insole{arrays.series(side, "sensors"), value(side, "rate_hz", 0.0),
                                                          values(side, "places")};
                                  }));
        });
    py::class_<gait::ImuWalk, Walk>(module, "ImuWalk")
        .def_property_readonly("placement",
                               [](const gait::ImuWalk& self) { return gait::placement_name(self.placement); });
}

void bind_sources(py::module_& module) {
    module.def("walk_from_contacts", [](Pair sides) {
        return gait::from_contacts(by_foot(sides, [](const py::dict& side) {
            return gait::Contacts{values(side, "strikes"), values(side, "offs")};
        }));
    });
    module.def("walk_from_loads", [](Pair sides, bool knows_sides, bool is_certain) {
        Arrays arrays;
        const std::array loads = by_foot(sides, [&](const py::dict& side) {
            return gait::Load{arrays.series(side, "sensors"), value(side, "rate_hz", 0.0),
                              value(side, "covers_the_foot", true)};
        });
        return released([&] { return gait::from_loads(loads, {knows_sides, is_certain}); });
    });
    module.def("walk_from_angles",
               [](Pair sides, double rate_hz) { return gait::from_angles(to_angles(sides, rate_hz)); });
    module.def("walk_from_markers", [](Pair sides, const py::dict& about) {
        Arrays arrays;
        const auto convert = [&](const py::dict& side) {
            const auto get = [&](const char* key) { return arrays.series(side, key); };
            return gait::Limbs{get("front"), get("back"), get("hip"),      get("knee"),  get("ankle"),
                               get("heel"),  get("toe"),  get("shoulder"), get("elbow"), get("wrist")};
        };
        const gait::Body body{by_foot(sides, convert),        arrays.series(about, "sacrum"),
                              value(about, "rate_hz", 0.0),   value<double>(about, "unit_m", NAN),
                              value(about, "is_view", false), value(about, "in_fractions", false)};
        return released([&] { return gait::from_markers(body); });
    });
    module.def("imu_units", &imu_units);
    module.def("walk_from_imus", [](const std::vector<py::dict>& sensors, const py::str& placement, double height_m,
                                    Index foot) {
        Arrays arrays;
        std::vector<gait::Imu> imus;
        imus.reserve(sensors.size());
        for (const py::dict& sensor : sensors) imus.push_back(to_imu(sensor, arrays));
        const gait::ImuOptions options{
            choose<gait::Placement>("placement", placement, {"", "foot", "shank", "lower_back"}), height_m, foot};
        return released([&] {
            return imus.size() == 2 ? gait::from_imus(imus[0], imus[1], options) : gait::from_imu(imus.at(0), options);
        });
    });
}

} // namespace

void bind_gait_measures(py::module_& module) {
    bind_walk(module);
    bind_sources(module);
}

} // namespace gaitlens::bindings
