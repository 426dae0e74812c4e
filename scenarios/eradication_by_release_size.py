"""How many parasitized eggs a week make eradication of the stem borer likely?"""

import pestabm


def main(replicates: int = 100) -> None:
    found = pestabm.sweep(
        "stem_borer_egg_cards",
        {"action.1.number": [200, 300, 350, 400, 600]},
        engine="gillespie",
        replicates=replicates,
        seed=1,
        measure="eradicated",
    )
    table = found.table()
    print(table[["action.1.number", "eradicated", "eradicated_low", "eradicated_high", "cost"]].to_string(index=False))
    # Judge by the lower end of the interval, so that luck in a small ensemble does not decide.
    enough = table[table["eradicated_low"] >= 0.5]
    print("Least release shown to succeed more often than not:", min(enough["action.1.number"], default="none"))
    found.save("eradication_by_release_size", overwrite=True)


if __name__ == "__main__":
    main()
