"""What a study finds beyond its scores. Each analysis observes the folds, pools what it saw, and draws that."""
