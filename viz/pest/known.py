"""The real pests on offer, and what the app must know of any pest to ask for its counts and its land."""

from dataclasses import dataclass, field

from pestabm import Scenario


@dataclass(frozen=True)
class Pest:
    trapped: str  # the species that a trap is taken to catch, unless the table says
    room: str = ""  # the parameter that sets how many the land can hold
    crowds: bool = False  # whether more of that parameter means less room
    growth: str = ""  # the parameter of its growth that is least sure
    headings: dict[str, str] = field(default_factory=dict)  # a trap log's words for species that are named otherwise
    name: str = ""
    about: str = ""
    example: str = ""


PESTS = {
    "drosophila_suzukii": Pest(
        "male",
        "fruit",
        growth="fecundity",
        headings={"female": "F1"},
        name="Spotted-wing drosophila",
        about="Drosophila suzukii · sterile males",
        example="berry_farm",
    ),
    "tuta_absoluta": Pest(
        "male",
        "crowded",
        name="Tomato leafminer",
        about="Tuta absoluta · egg wasps",
        example="tomato_glasshouse",
    ),
    "aedes_albopictus": Pest(
        "female", "K_max", name="Tiger mosquito", about="Aedes albopictus · sterile males", example="town_quarter"
    ),
    "aedes_polynesiensis": Pest(
        "female",
        "K",
        name="Polynesian tiger mosquito",
        about="Aedes polynesiensis · sterile males",
        example="pacific_islet",
    ),
    "tsetse": Pest(
        "adult",
        "d",
        crowds=True,
        headings={"female": "adult"},
        name="Tsetse",
        about="Glossina pallidipes · treated targets",
        example="tsetse_targets",
    ),
}


def pest_of(scenario: Scenario) -> Pest:
    if known := PESTS.get(scenario.document["model"]):
        return known
    trapped = "female" if "female" in scenario.species else (scenario.model.counted_pests or scenario.species)[0]
    room = next((name for name in ("crowding", "K") if name in scenario.model.parameters), "")
    return Pest(trapped, room, crowds=room == "crowding")
