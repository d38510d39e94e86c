"""The works that a report may cite, by the words with which its text cites them."""

from __future__ import annotations

import re

ALHARTHI, FILTJENS, KWON = "Alharthi (2024)", "Filtjens et al. (2021)", "Kwon et al. (2023)"
_WORKS = {
    "Abu Farha and Gall 2019": "Abu Farha Y, Gall J. MS-TCN: multi-stage temporal convolutional network for action "
    "segmentation. Proc IEEE/CVF CVPR 2019:3575-3584.",
    "Akiba et al. 2019": "Akiba T, Sano S, Yanase T, Ohta T, Koyama M. Optuna: a next-generation hyperparameter "
    "optimization framework. Proc ACM SIGKDD 2019:2623-2631.",
    "Alharthi 2024": "Alharthi AS. Interpretable machine learning comprehensive human gait deterioration analysis. "
    "Front Neuroinform 2024;18:1451529.",
    "Bach et al. 2015": "Bach S, Binder A, Montavon G, Klauschen F, M\u00fcller KR, Samek W. On pixel-wise "
    "explanations for non-linear classifier decisions by layer-wise relevance propagation. "
    "PLoS ONE 2015;10(7):e0130140.",
    "Bland and Altman 1986": "Bland JM, Altman DG. Statistical methods for assessing agreement between two methods of "
    "clinical measurement. Lancet 1986;1(8476):307-310.",
    "Dempster et al. 2021": "Dempster A, Schmidt DF, Webb GI. MiniRocket: a very fast (almost) deterministic transform "
    "for time series classification. Proc ACM SIGKDD 2021:248-257.",
    "Erion et al. 2021": "Erion G, Janizek JD, Sturmfels P, Lundberg SM, Lee SI. Improving performance of deep "
    "learning models with axiomatic attribution priors and expected gradients. Nat Mach Intell 2021;3:620-631.",
    "Filtjens et al. 2021": "Filtjens B, Ginis P, Nieuwboer A, et al. Modelling and identification of characteristic "
    "kinematic features preceding freezing of gait with convolutional neural networks and layer-wise relevance "
    "propagation. BMC Med Inform Decis Mak 2021;21:341.",
    "Kwon et al. 2023": "Kwon H, Clifford GD, Genias I, et al. An explainable spatial-temporal graphical convolutional "
    "network to score freezing of gait in parkinsonian patients. Sensors 2023;23(4):1766.",
    "Maris and Oostenveld 2007": "Maris E, Oostenveld R. Nonparametric statistical testing of EEG- and MEG-data. "
    "J Neurosci Methods 2007;164(1):177-190.",
    "McGraw and Wong 1996": "McGraw KO, Wong SP. Forming inferences about some intraclass correlation coefficients. "
    "Psychol Methods 1996;1(1):30-46.",
    "Moore et al. 2008": "Moore ST, MacDougall HG, Ondo WG. Ambulatory monitoring of freezing of gait in Parkinson's "
    "disease. J Neurosci Methods 2008;167(2):340-348.",
    "Pedregosa et al. 2011": "Pedregosa F, Varoquaux G, Gramfort A, et al. Scikit-learn: machine learning in Python. "
    "J Mach Learn Res 2011;12:2825-2830.",
    "Samek et al. 2017": "Samek W, Binder A, Montavon G, Lapuschkin S, M\u00fcller KR. Evaluating the visualization of "
    "what a deep neural network has learned. IEEE Trans Neural Netw Learn Syst 2017;28(11):2660-2673.",
    "Seabold and Perktold 2010": "Seabold S, Perktold J. Statsmodels: econometric and statistical modeling with "
    "Python. Proc 9th Python in Science Conference 2010:92-96.",
    "Shrikumar et al. 2017": "Shrikumar A, Greenside P, Kundaje A. Learning important features through propagating "
    "activation differences. Proc ICML 2017;70:3145-3153.",
    "Shrout and Fleiss 1979": "Shrout PE, Fleiss JL. Intraclass correlations: uses in assessing rater reliability. "
    "Psychol Bull 1979;86(2):420-428.",
    "Van Calster et al. 2019": "Van Calster B, McLernon DJ, van Smeden M, Wynants L, Steyerberg EW. Calibration: the "
    "Achilles heel of predictive analytics. BMC Med 2019;17:230.",
    "Vickers and Elkin 2006": "Vickers AJ, Elkin EB. Decision curve analysis: a novel method for evaluating prediction "
    "models. Med Decis Making 2006;26(6):565-574.",
    "Weir 2005": "Weir JP. Quantifying test-retest reliability using the intraclass correlation coefficient and the "
    "SEM. J Strength Cond Res 2005;19(1):231-240.",
    "Wolpert 1992": "Wolpert DH. Stacked generalization. Neural Netw 1992;5(2):241-259.",
    "Youden 1950": "Youden WJ. Index for rating diagnostic tests. Cancer 1950;3(1):32-35.",
}


def cited_in(text: str) -> list[str]:
    """The full references, in alphabetical order."""
    plain = re.sub(r"\((\d{4})\)", r"\1", text)
    return [reference for words, reference in _WORKS.items() if words in plain]


def methods_file(paragraphs: list[str]) -> bytes:
    """Plain text to paste."""
    text = "\n\n".join(paragraphs)
    return "\n".join([text, "", "References", "", *cited_in(text), ""]).encode("utf-8", "replace")
