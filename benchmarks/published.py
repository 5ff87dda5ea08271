"""Published figures: the paper's tables (Bai and Chu), and the best known SPL of four panels."""

import pandas as pd


def table(columns, rows):
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns.split()).rename_axis(
        "model"
    )


POINT = table(
    "mae rmse rmsse",
    {
        "CrostonClassic": (6.3294, 18.2320, 5.1051),
        "SBA": (6.1953, 18.1633, 5.0692),
        "AutoARIMA": (6.5573, 20.1451, 4.8174),
        "ADIDA": (5.6860, 17.9617, 4.7967),
        "TSB": (5.5736, 18.7272, 4.8031),
        "IMAPA": (5.7000, 17.9963, 4.7970),
        "AutoTheta": (8.2862, 22.4711, 4.8550),
        "TSBHB": (5.7663, 17.6930, 4.7875),
    },
)
BY_CLASS = table(
    "intermittent lumpy erratic smooth",
    {
        "CrostonClassic": (8.9183, 2.2006, 0.9301, 1.3819),
        "SBA": (8.8472, 2.1990, 0.9302, 1.3782),
        "AutoARIMA": (8.3014, 2.2556, 1.0350, 1.6679),
        "ADIDA": (8.2953, 2.2021, 0.9405, 1.3935),
        "TSB": (8.2992, 2.2151, 1.0088, 1.4088),
        "IMAPA": (8.2955, 2.2026, 0.9405, 1.3935),
        "AutoTheta": (8.3271, 2.3300, 1.1765, 1.5664),
        "TSBHB": (8.2849, 2.1896, 0.9272, 1.3849),
    },
)
PINBALL = table(
    "pinball_10 pinball_25 pinball_50 pinball_75 pinball_90 pinball",
    {
        "CP-CrostonClassic": (1.3585, 2.2554, 2.9033, 3.0939, 2.9951, 2.5212),
        "CP-SBA": (1.3080, 2.1866, 2.8547, 3.0911, 3.0155, 2.4912),
        "AutoARIMA": (0.6685, 1.4704, 2.9979, 3.7263, 2.8390, 2.3404),
        "CP-ADIDA": (1.2551, 2.1597, 2.7758, 3.0327, 3.0233, 2.4493),
        "CP-TSB": (1.1996, 2.1010, 2.7836, 3.1806, 3.2302, 2.4990),
        "CP-IMAPA": (1.2768, 2.1855, 2.7891, 3.0396, 3.0278, 2.4638),
        "AutoTheta": (0.5204, 1.4316, 3.2488, 4.1637, 3.0948, 2.4919),
        "calibrated": (0.4819, 1.1894, 2.2933, 2.9731, 2.6585, 1.9192),
    },
)
COVERAGE = table(
    "coverage_80 width_80",
    {
        "AutoARIMA": (0.9144, 17.78),
        "AutoTheta": (0.9409, 23.73),
        "CP-ADIDA": (0.7749, 4.90),
        "calibrated": (0.8454, 10.03),
    },
)
POINT_ABLATION = table(
    "mae rmse rmsse",
    {
        "local p, local size": (5.9931, 17.7577, 4.7912),
        "pooled p, local size": (5.9897, 17.7519, 4.7902),
        "local p, pooled size": (5.7753, 17.7019, 4.7892),
        "TSBHB": (5.7663, 17.6930, 4.7875),
    },
)
QUANTILE_ABLATION = table(
    "pinball coverage_80 width_80",
    {
        "calibrated": (1.9193, 0.8480, 10.03),
        "no process variance": (2.0300, 0.8067, 5.09),
        "uncalibrated": (1.9158, 0.9014, 10.56),
    },
)
M5 = table(
    "mae rmse rmsse",
    {
        "CrostonClassic": (1.2345, 2.9738, 2.3539),
        "SBA": (1.2076, 2.8900, 2.3517),
        "AutoARIMA": (1.2289, 3.0450, 2.3168),
        "ADIDA": (1.2274, 3.0669, 2.3398),
        "TSB": (1.2672, 3.2057, 2.3612),
        "IMAPA": (1.2317, 3.0916, 2.3280),
        "AutoTheta": (1.2988, 3.3220, 2.3143),
        "TSBHB": (1.1771, 2.8286, 2.3759),
    },
)

# From the result files of Bai and Chu, "When Does Pooling Pay?" (arXiv:2511.12749v3). TweedieGP is
# Damato, Azzimonti and Corani (arXiv:2502.19086).
PANELS = ["Online Retail", "Auto", "Carparts", "RAF"]
RECORDS = {
    "fixed origin": {
        "EBB": (0.8849, 0.2937, 0.3229, 0.2680),
        "TweedieGP": (0.8845, 0.2985, 0.3214, 0.2763),
        "DeepAR": (None, 0.3279, 0.3169, 0.2727),
    },
    "walk-forward": {
        "EBB": (0.8540, 0.2901, 0.3145, 0.2681),
        "TweedieGP": (0.8526, 0.2924, 0.3121, 0.2801),
        "DeepAR": (0.8204, 0.2991, 0.3128, 0.2891),
    },
}
