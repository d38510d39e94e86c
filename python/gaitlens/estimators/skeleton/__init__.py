"""Graph networks that score a moving skeleton."""

from gaitlens.estimators.skeleton.scorer import SkeletonScorer as SkeletonScorer  # pickles name it here
