"""The same sterile insects, released at the infested edge, at the far edge or all over the field."""

import pestabm


def main(replicates: int = 40) -> None:
    edge = {"shape": "rectangle", "x": [0, 10], "y": [0, 20]}
    field = pestabm.load("sterile_insect").set(
        duration=60,
        field={"rows": 4, "columns": 8, "cell_size": 5},
        initial={"fertile": {"density": 8, "where": edge}},
        dispersal={"fertile": 1.5, "sterile": 3, "enemy": 4},
        action=[{"kind": "release", "species": "sterile", "number": 3000, "every": 7, "unit_cost": 0.002}],
    )
    plans = {
        "infested edge": field.set({"action.1.where": edge}),
        "far edge": field.set({"action.1.where": edge | {"x": [30, 40]}}),
        "everywhere": field,
    }
    found = pestabm.compare(plans, engine="leap", replicates=replicates, seed=1)
    print(found)
    # Replicates of the same number share a seed, so two plans can be set against each other run by run.
    runs = found.measures().pivot(index="replicate", columns="plan", values="pest_days")
    gain = runs["everywhere"] - runs["infested edge"]
    print(f"Aiming at the edge averts {gain.mean():.1f} ± {gain.sem():.1f} pest-days more than broadcasting.")
    found.save("release_patterns", overwrite=True)


if __name__ == "__main__":
    main()
