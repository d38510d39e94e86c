"""A saved model on another cohort: `gaitlens validate`."""
