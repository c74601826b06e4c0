"""How well `fit` recovers known parameters, predicts the SAR, and extrapolates richness."""

import argparse
import math
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import lattice_gpu as lg
import theory
from lattice_gpu.census.census import Census
from lattice_gpu.errors import InputError, LatticeWarning
from lattice_gpu.fitting.observed import species_pairs
from lattice_gpu.fitting.pcf_curve import Curves, fit_curves
from lattice_gpu.fitting.predictions import Pool, mean_pcf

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
            census = lg.read_census(lg.synthesize(model, species, seed=seed), extent=(1000, 500))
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


def over_disc(curve: Curves, width: float, height: float) -> float:
    model = theory.Model.from_scales(
        correlation_length=float(curve.correlation_length), rho=float(curve.rho), density=1
    )
    return 1 + 1 / theory.gamma_shape(model, math.sqrt(width * height / math.pi))


def sar_variants(census: Census) -> dict[str, float]:
    """The worst relative error of the SAR, for each way of turning the PCF into a prediction."""
    fit, pairs = lg.fit_census(census, resamples=40), species_pairs(census, "paper")
    distance, pcf = pairs.distance, pairs.pcf()
    plain, near = (fit_curves(distance, pcf, 1e12, weights) for weights in (1.0, 1 / distance))

    def observed(r: np.ndarray) -> np.ndarray:
        """The observed PCF, continued past its ends with the fitted curve's shape."""
        return plain(r) * np.interp(r, distance, pcf / plain(distance))

    averages = {
        "disc": partial(over_disc, plain),
        "square": partial(mean_pcf, plain),
        "observed PCF": partial(mean_pcf, observed),
        "weights 1/r": partial(mean_pcf, near),
    }
    sides = np.array(census.extent) * math.sqrt(census.area / math.prod(census.extent))
    errors = {"paper": fit.errors["sar"]["paper"]}
    for name, average in averages.items():
        pool = Pool.explaining(
            census.species, np.array(census.individuals), np.array(average(*sides))
        )
        means = np.array([average(side, side) for side in fit.sar["side"]])
        predicted = pool.richness(fit.sar["area"].to_numpy() / census.area, means)
        errors[name] = (
            np.abs(predicted / fit.sar["observed"] - 1).max() if pool.exists else math.nan
        )
    return errors | {name: fit.errors["sar"][name] for name in ("counts", "conditional")}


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
            pd.DataFrame({name: sar_variants(c) for name, c in plots.items()}).T,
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
