"""Models of freezing: the monitor's classifier, and the segmenter of whole recordings."""

from gaitlens.estimators.freezing.classifier import FreezeClassifier as FreezeClassifier  # pickles name it here
