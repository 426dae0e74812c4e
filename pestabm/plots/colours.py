"""One colour for each species, in every figure and in the app."""

import itertools

from pestabm.model.definition import Model

# Okabe and Ito's colours, then Paul Tol's; both sets stay apart for colour-blind readers.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#999933", "#882255", "#44AA99")
_ROLE_COLOURS = {"crop": 2, "pest": 1, "sterile": 0, "enemy": 3, "egg": 4, "parasitoid": 5}


def species_colours(model: Model) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for name, species in model.species.items():
        if species.role in _ROLE_COLOURS and PALETTE[_ROLE_COLOURS[species.role]] not in chosen.values():
            chosen[name] = PALETTE[_ROLE_COLOURS[species.role]]
    spare = itertools.cycle([colour for colour in PALETTE if colour not in chosen.values()])
    return {name: chosen.get(name) or next(spare) for name in model.species}
