"""After the soybean spray the ODE's predators always return. In a real field of few individuals, do they?"""

import pandas as pd

import pestabm


def main(replicates: int = 400) -> None:
    spray = pestabm.load("soybean_chemical").set(duration=55, output_every=1)
    rows = []
    for area in (25, 100, 400, 1600):
        result = pestabm.run(spray.set(area=area), "gillespie", replicates, seed=1)
        gone = result.density.isel(time=-1) == 0
        rows.append(
            {
                "area": area,
                "predators_lost": float(gone.sel(species="predator").mean()),
                "caterpillars_lost": float(gone.sel(species="prey").mean()),
                "runaway": result.runaway.mean(),
            }
        )
    table = pd.DataFrame(rows)
    print(f"Shares of {replicates} runs, on day {spray.duration:g}:")
    print(table.to_string(index=False))
    table.to_csv("rebound_by_field_size.csv", index=False)


if __name__ == "__main__":
    main()
