"""The terms that a report may use, so that it can be read without the manual."""

from __future__ import annotations

import re

#: By the pattern that finds it: the term, and what it means.
_TERMS = {
    r"\bAUC\b": (
        "AUC",
        "The area under the ROC curve: the chance that a case gets a higher score than a control. Guessing gives 0.5, "
        "and a perfect model 1.",
    ),
    r"average precision": (
        "Average precision",
        "Of the moments that rank as high as a frozen one, the mean share that is frozen.",
    ),
    r"balanced accuracy": (
        "Balanced accuracy",
        "The share of each class that is recognised, averaged over the classes.",
    ),
    r"Brier": ("Brier score", "The mean squared error of the probabilities. Always answering 0.5 gives 0.25."),
    r"concordance": (
        "Concordance",
        "The chance that of two cases in different classes, the higher one gets the higher score. Guessing gives 0.5.",
    ),
    r"clip length": ("Clip length", "How long a recording lasts. A protocol can make that differ between groups."),
    r"\bCV\b": ("CV", "The coefficient of variation: the standard deviation over the mean."),
    r"DeepLIFT|expected gradients": (
        "DeepLIFT, expected gradients",
        "Ways to share out, over the signal, how much the model's score differs from that of a reference recording.",
    ),
    r"\ban edit|no edit|edited one": (
        "Edit",
        "A change made to a recorded walk, such as slowing it, to see whether the answer moves.",
    ),
    r"\bF1\b": (
        "F1",
        "The harmonic mean of sensitivity and positive predictive value, from 0 to 1. Macro F1 is its mean over the "
        "classes.",
    ),
    r"\bfolds?\b": (
        "Fold",
        "One of the parts into which the people were divided. Each was tested with a model trained on the others.",
    ),
    r"freeze index": ("Freeze index", "The power of the leg's movement at 3 to 8 Hz over that at 0.5 to 3 Hz."),
    r"both halves": (
        "Halves",
        "Two further models, each trained on a separate half of the people. What holds for both does not depend on who "
        "happened to be trained on.",
    ),
    r"hand-made features": (
        "Hand-made features",
        "A conventional model on summary statistics of the signals. The methods say which.",
    ),
    r"\bICC\b": (
        "ICC",
        "The intraclass correlation: how well two measurements of the same people agree, where 1 is perfectly.",
    ),
    r"log-odds|\blogit": (
        "Log-odds, logit",
        "The model's score before it becomes a probability. A rise of 1 takes a probability of 0.50 to 0.73, and a "
        "rise of 3 takes it to 0.95.",
    ),
    r"\bLRP\b|\bSPF\b": (
        "LRP, epsilon-LRP, SPF",
        "Layer-wise relevance propagation shares the model's score out over the signal, measured from a signal of "
        "zeros. Epsilon and SPF (sequential preset flat) are two of its sets of rules.",
    ),
    r"\bMCC\b": ("MCC", "Matthews' correlation between the marks and the rating, from -1 to 1."),
    r"MiniRocket|random kernels": (
        "MiniRocket, random kernels",
        "A linear model on the responses of many fixed, random filters. It is a strong general method for time series.",
    ),
    r"noise floor": ("Noise floor", "How rough a signal is at its quietest. It often differs between devices."),
    r"relevance": (
        "Relevance",
        "The part of the model's score that comes from a channel at some time, phase or frequency. It shows what the "
        "model used, and not what a disease causes.",
    ),
    r"\bRMSE\b": ("RMSE", "The root mean square error, in the label's unit. Less is better."),
    r"\bRMS\b": ("RMS", "The root mean square, which is the size of a signal."),
    r"\bseeds?\b": (
        "Seed",
        "The number that sets the random choices in training. Another one gives a slightly different model.",
    ),
    r"\bSVC\b|\bSVM\b": ("SVC, SVM", "A support vector machine, which is a conventional classifier."),
    r"unseen": (
        "Unseen people",
        "People who had no part in training, tuning or calibrating the model that rated them.",
    ),
    r"\bwindows?\b": ("Window", "A stretch of a few seconds, which the model rates by itself."),
}


def terms_in(text: str) -> list[tuple[str, str]]:
    return [entry for pattern, entry in _TERMS.items() if re.search(pattern, text, re.IGNORECASE)]
