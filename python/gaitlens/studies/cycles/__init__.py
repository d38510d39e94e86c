"""The cycles study: Filtjens et al. (2021)."""
