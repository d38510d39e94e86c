"""The windows study, which for forces is that of Alharthi (2024)."""
