"""How well `fit` recovers known parameters, predicts the SAR, and extrapolates richness."""

import argparse
import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import lattice_gpu as lg
import theory
from lattice_gpu.census.census import Census
from lattice_gpu.errors import InputError, LatticeWarning

PLOTS = {
    "BCI": ("bci_all_censuses.rds", {"where": {"census": 4}}),
    "Pasoh": ("pfr_observed.csv.gz", {"dbh": "dbh1", "min_dbh": 10}),
    "Pasoh, all": ("pfr_observed.csv.gz", {"dbh": "dbh1"}),
    "SCBI": ("scbi.stem3.rdata", {"min_dbh": 10}),
    "Big Woods": ("census_2014_bw.rda", {"min_dbh": 10}),
    "Big Woods, all": ("census_2014_bw.rda", {}),
    "Paracou": ("Paracou6_2016.rdata", {}),
}
# Lambda and rho in metres, species in the forest, and trees expected on 50 ha.
FORESTS = ((40, 100, 300, 25000), (200, 500, 300, 25000), (2500, 7000, 1000, 25000))


def recovery(replicates: int) -> pd.DataFrame:
    rows = []
    for length, rho, species, trees in FORESTS:
        model = theory.Model.from_scales(
            correlation_length=length, rho=rho, density=trees / species / 5e5
        )
        for seed in range(replicates):
            # A named start, so that the plots stay the same whatever the default is.
            forest = lg.synthesize(model, species, seed=seed, start="cascade")
            census = lg.read_census(forest, extent=(1000, 500))
            for estimator in ("paper", "pooled"):
                fit = lg.fit_census(census, estimator=estimator, resamples=200)
                row = {"lambda": length, "estimator": estimator, "seen": census.species / species}
                for name, true in (("correlation_length", length), ("ratio", length / rho)):
                    low, high = fit.intervals[name]
                    row[f"{name}/true"] = (getattr(fit, name) or math.inf) / true
                    row[f"{name} covered"] = low <= true <= high
                row["forest ratio/true"] = (
                    fit.forest["correlation_length"] / fit.forest["rho"] * rho / length
                )
                row["forest species/true"] = fit.forest["species"] / species
                rows.append(row)
    groups = pd.DataFrame(rows).groupby(["lambda", "estimator"])
    return groups.agg(
        {name: "mean" if "covered" in name else "median" for name in list(rows[0])[2:]}
    )


def from_parts(census: Census, across: int, up: int) -> dict[str, float]:
    """Fit each of the equal parts of a rectangular plot, and predict the whole."""
    sides, rows = np.array(census.extent) / (across, up), []
    trees = pd.DataFrame(census.points, columns=["x", "y"]).assign(sp=census.codes)
    for index in np.ndindex(across, up):
        corner = sides * index
        inside = ((census.points >= corner) & (census.points < corner + sides)).all(axis=1)
        part = lg.read_census(trees[inside], extent=sides, origin=corner, outline="rectangle")
        try:
            fit = lg.fit_census(part, predict_area=census.area, resamples=400)
        except InputError:
            rows.append((math.nan, math.nan, False))  # too little clustered: it counts as unsolved
            continue
        _, species, low, high = fit.extrapolation.iloc[0]
        # A power law through the part's richness, with the slope of its SAR over the last decade.
        last = fit.sar[fit.sar["area"] >= part.area / 10]
        areas, seen = np.log([*last["area"], part.area]), np.log([*last["observed"], part.species])
        power = part.species * (across * up) ** np.polyfit(areas, seen, 1)[0]
        rows.append(
            (
                species / census.species - 1,
                power / census.species - 1,
                low <= census.species <= high,
            )
        )
    counts, power, covered = np.transpose(rows)
    solved = np.isfinite(counts)
    return {
        "solved": solved.sum(),
        "counts error": counts[solved].mean() if solved.any() else math.nan,
        "power law error": power[solved].mean() if solved.any() else math.nan,
        "covered": covered.sum(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--censuses", type=Path, help="folder of the real censuses")
    parser.add_argument("--replicates", type=int, default=40, help="synthetic plots of each forest")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", LatticeWarning)

    def show(title: str, table: pd.DataFrame) -> None:
        print(f"\n{title}\n{table.round(2).to_string()}", flush=True)

    if arguments.censuses:
        plots = {
            name: lg.read_census(arguments.censuses / file, **how)
            for name, (file, how) in PLOTS.items()
        }
        show(
            "Worst error of the SAR",
            pd.DataFrame(
                {name: lg.fit_census(c, resamples=40).errors["sar"] for name, c in plots.items()}
            ).T,
        )
        splits = {
            (name, f"1/{across * up}"): from_parts(census, across, up)
            for name, census in plots.items()
            for across, up in ((2, 1), (2, 2), (4, 2))
            if census.coverage.all()
        }
        show("Richness of the whole plot, from each part", pd.DataFrame(splits).T)
    if arguments.replicates:
        show(
            "Recovery: medians, and the share of intervals that cover",
            recovery(arguments.replicates),
        )


if __name__ == "__main__":
    main()
