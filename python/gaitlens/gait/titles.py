"""What reports and pages call each gait parameter."""

#: By column: the title, and the decimals to show. The first six are in the overview of `gaitlens gait`.
TITLES = {
    "strides": ("strides", 0),
    "speed_m_s": ("speed (m/s)", 2),
    "stride_length_m": ("stride length (m)", 2),
    "cadence_steps_per_min": ("cadence (steps/min)", 0),
    "stance_percent": ("stance (% of the stride)", 1),
    "stride_time_cv_percent": ("stride time variability (CV, %)", 1),
    "stride_time_s": ("stride time (s)", 2),
    "stride_time_sd_s": ("stride time variability (SD, s)", 3),
    "swing_time_cv_percent": ("swing time variability (CV, %)", 1),
    "swing_percent": ("swing (% of the stride)", 1),
    "double_support_percent": ("double support (% of the stride)", 1),
    "step_time_asymmetry_percent": ("step time asymmetry (%)", 1),
    "swing_time_asymmetry_percent": ("swing time asymmetry (%)", 1),
    "stride_length_cv_percent": ("stride length variability (CV, %)", 1),
    "step_length_m": ("step length (m)", 2),
    "step_width_m": ("step width (m)", 2),
    "contact_angle_deg": ("foot angle at contact (\u00b0, toes up)", 0),
    "clearance_m": ("highest lift of the foot (m)", 2),
    "heel_load_percent": ("peak heel load (% of body weight)", 0),
    "forefoot_load_percent": ("peak forefoot load (% of body weight)", 0),
    "cop_travel_percent": ("travel of the centre of pressure (% of the sensors' span)", 0),
    "hip_range_deg": ("hip range of motion (\u00b0)", 0),
    "knee_range_deg": ("knee range of motion (\u00b0)", 0),
    "ankle_range_deg": ("ankle range of motion (\u00b0)", 0),
    "knee_flexion_swing_deg": ("peak knee flexion in swing (\u00b0)", 0),
    "arm_swing_deg": ("arm swing (\u00b0)", 0),
    "arm_swing_asymmetry_percent": ("arm swing asymmetry (%)", 0),
    "trunk_lean_deg": ("forward lean of the trunk (\u00b0)", 0),
    "turns": ("turns", 0),
    "turn_time_s": ("duration of a turn (s)", 1),
    "turn_speed_deg_s": ("mean speed of a turn (\u00b0/s)", 0),
    "bouts": ("walking bouts", 0),
    "walking_s": ("time walking (s)", 0),
}


def title_of(name: str) -> tuple[str, int]:
    """Of any column, with the decimals to show."""
    words = name.removesuffix("_s").removesuffix("_percent").replace("_sd", " (SD)").replace("_cv", " (CV)")
    if name.endswith("_deg"):
        return TITLES.get(name, (f"{name.removesuffix('_deg').replace('_', ' ')} (\u00b0)", 0))
    unit = " (s)" if name.endswith("_s") else " (%)" if name.endswith("_percent") else ""
    return TITLES.get(name, ((words.replace("_", " ") + unit).replace(") (", ", "), 1 if "%" in unit else 3))
