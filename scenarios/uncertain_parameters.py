"""Does a release plan still work if the pest's biology is known only roughly?"""

import numpy as np
import pandas as pd

import pestabm


def main(draws: int = 60, replicates: int = 20) -> None:
    plan = pestabm.load("sterile_steady_release").set(duration=150, area=25)
    generator = np.random.default_rng(1)
    rows = []
    for draw in range(draws):
        # Illustrative errors: put your own estimates, or draws from a posterior, here.
        biology = {"r_h": generator.lognormal(np.log(20), 0.15), "d_S": generator.lognormal(np.log(0.12), 0.2)}
        measures = pestabm.run(plan.set(biology), "gillespie", replicates, seed=draw).measures()
        rows.append(biology | measures[["eradicated", "pest_days"]].mean().to_dict())
    table = pd.DataFrame(rows)
    chance = table["eradicated"]
    print(f"Chance of eradication, over biology and luck: {chance.mean():.0%} ± {chance.sem():.0%}")
    print("Rank correlation with pest-days:", table.corr("spearman")["pest_days"][["r_h", "d_S"]].round(2).to_dict())
    table.to_csv("uncertain_parameters.csv", index=False)


if __name__ == "__main__":
    main()
