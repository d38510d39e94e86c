"""The skeleton study: Kwon et al. (2023)."""
