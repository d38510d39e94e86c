"""A saved model on new recordings: explaining, adapting, and files for a rater."""
