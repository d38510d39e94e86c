"""Trains the freezing detector that comes with gaitlens, and measures the figures on its card.

    GAITLENS_DATA=DIR python training/freezing/train.py

The recipe is first trained without each rated lab in turn, with three seeds. Then it is trained on all of them, and
written to python/gaitlens/weights/freezing.safetensors. docs/pretrained.md has the method, and where to get the data.
"""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import left_out
import recipe
from labs import CREDITS, RATED, STANDING, Rated, load

_SHIPPED = Path(__file__).parents[2] / "python/gaitlens/weights/freezing.safetensors"


def without(data: Sequence[Rated], lab: str) -> list[Rated]:
    """The quiet standing is the turning lab's."""
    return [rated for rated in data if rated.source != lab and (rated.source, lab) != (STANDING, "turning")]


def in_other_labs(data: Sequence[Rated], seeds: Sequence[int]) -> dict[str, Any]:
    """The card's entry `other_labs`."""
    rows, one_kind, tests = [], [], {lab: list[left_out.Tested]() for lab in RATED}
    for lab in RATED:
        own = [rated for rated in data if rated.source == lab]
        for seed in seeds:
            segmenter = recipe.trained(without(data, lab), seed)
            tests[lab] += (found := left_out.tested(segmenter, own))
            adapted = left_out.scores(left_out.after_adapting(segmenter, own, seed))
            row = left_out.scores(found) | {f"adapted_{key}": adapted[key] for key in ("auc", "f1", "icc")}
            rows.append({"lab": lab, "seed": seed} | row | left_out.false_alarms(segmenter, data))
            for part in ("ACC", "GYR") if lab == "turning" else ():  # the one lab that has both
                halves = [left_out.with_only(rated, part) for rated in own]
                one_kind.append({"part": part} | left_out.scores(left_out.tested(segmenter, halves)))
    table = pd.DataFrame(rows).set_index(["lab", "seed"])
    means = table.groupby("lab", sort=False).mean()
    print(table.round(3).to_string(), means.round(3).to_string(), means.mean().round(3).to_string(), sep="\n\n")
    print(pd.DataFrame(one_kind).groupby("part").mean().round(3).to_string())
    people = {lab: len({rated.person for rated in data if rated.source == lab}) for lab in RATED}
    return {
        "labs": [
            {"lab": lab, "sensors": RATED[lab], "people": people[lab], **figures}
            for lab, figures in means.drop(columns=["stroke_percent", "standing_percent"]).round(3).iterrows()
        ],
        "seeds": list(seeds),
        "adapted_minutes": left_out.ADAPTED_MINUTES,
        "stroke_percent": round(means["stroke_percent"].mean(), 2),
        "standing_percent": round(means.loc["turning", "standing_percent"], 2),  # only that model has not met it
        "range": left_out.range_for(list(tests.values())),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="the first trains the saved model")
    parser.add_argument("--out", type=Path, default=_SHIPPED)
    options = parser.parse_args()
    if "GAITLENS_DATA" not in os.environ:
        parser.error("set GAITLENS_DATA to the folder that has turning, daphnet, fogstar and stroke")
    data = load(Path(os.environ["GAITLENS_DATA"]))
    other_labs = in_other_labs(data, options.seeds)

    segmenter = recipe.trained(data, options.seeds[0])
    card = segmenter.model_.card
    walkers = len({rated.person for rated in data if rated.source not in (*RATED, STANDING) and not rated.is_kept_out})
    card.trained_on = (
        f"{sum(lab['people'] for lab in other_labs['labs'])} people with Parkinson's disease from {len(RATED)} labs, "
        f"{walkers} people after stroke or healthy, and simulated freezes in their walks"
    )
    card.credits, card.other_labs = CREDITS, other_labs
    segmenter.save(options.out)
    print(f"\nRange: {other_labs['range']}\nThe saved model: {left_out.false_alarms(segmenter, data)}")


if __name__ == "__main__":
    main()
