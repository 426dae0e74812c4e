"""The control agents that a life table's model can be given. The table says nothing of them, so all is illustrative."""

from collections.abc import Callable
from dataclasses import dataclass, field

from pestabm.commands.new.entries import entry, illustrative, process


@dataclass(frozen=True)
class Control:
    """Lines for each section of the model file."""

    released: str = ""  # the species to release
    species: list[str] = field(default_factory=list)
    parameters: list[str] = field(default_factory=list)
    formulas: list[str] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)
    processes: list[str] = field(default_factory=list)
    wastes_matings: bool = False  # it has a formula `sterile_matings`, and a species `sterile_mated`


def _sterile(stages: list[str]) -> Control:
    return Control(
        "sterile",
        species=[
            entry("sterile", role="sterile", initial=0, meaning="sterile males"),
            entry("sterile_mated", role="other", initial=0, meaning="females that mated with one, and lay dead eggs"),
        ],
        parameters=[
            illustrative("competitiveness", 0.6, "", "a sterile male's matings for each of a wild male's", 5),
            illustrative("sterile_days", 7, "days", "mean life of a sterile male", 365, least=0.1),
        ],
        formulas=[
            "# A female mates once, as she becomes ready to lay. This is the chance that it is with a sterile male.",
            'sterile_matings = "competitiveness * sterile / (male + competitiveness * sterile)"',
        ],
        outputs=[
            entry("sterile_to_wild", formula="sterile / male", meaning="sterile males for each wild male"),
            entry(
                "egg_sterility",
                formula="sterile_mated / (female + sterile_mated)",
                meaning="share of the eggs laid that are sterile",
            ),
        ],
        processes=[process("sterile male death", "sterile / sterile_days", {"sterile": -1})],
        wastes_matings=True,
    )


def _parasitoid(stages: list[str]) -> Control:
    host = stages[0]
    emerging = "parasitized / parasitized_days"
    return Control(
        "parasitoid",
        species=[
            entry("parasitized", role="parasitoid", initial=0, meaning="hosts with a parasitoid developing in them"),
            entry("parasitoid", role="parasitoid", initial=0, meaning="adult female parasitoids"),
        ],
        parameters=[
            illustrative("search_rate", 0.2, "m²/day", "area in which a parasitoid finds every host", 100),
            illustrative("handling_time", 0.1, "days", "time that it spends on each host", 10),
            illustrative("parasitized_days", 12, "days", "from parasitism to emergence", 365, least=0.1),
            illustrative("parasitoid_yield", 0.4, "", "share of parasitized hosts that give a female", 1),
            illustrative("parasitoid_days", 3, "days", "mean life of an adult parasitoid", 365, least=0.1),
        ],
        processes=[
            f"# The parasitoid attacks the stage '{host}', with a type 2 functional response.\n"
            + process(
                "parasitism",
                f"search_rate * {host} * parasitoid / (1 + search_rate * handling_time * {host})",
                {host: -1, "parasitized": 1},
                becomes=False,
            ),
            process(
                "parasitoid emergence", f"parasitoid_yield * {emerging}", {"parasitized": -1, "parasitoid": 1}, shape=10
            ),
            process("no female emerges", f"(1 - parasitoid_yield) * {emerging}", {"parasitized": -1}, shape=10),
            process("parasitoid death", "parasitoid / parasitoid_days", {"parasitoid": -1}),
        ],
    )


def _predator(stages: list[str]) -> Control:
    prey = stages[:2]
    return Control(
        "predator",
        species=[entry("predator", role="enemy", initial=0, meaning=f"predators of {' and '.join(prey)}")],
        parameters=[
            illustrative("search_rate", 0.1, "m²/day", "area in which a predator finds all prey", 100),
            illustrative("handling_time", 0.05, "days", "time that it spends on each prey", 10),
            illustrative("predator_yield", 0.01, "", "new predators for each prey eaten", 1),
            illustrative("predator_days", 20, "days", "mean life of a predator", 365, least=0.1),
        ],
        formulas=[
            "# The share of the prey that is eaten each day, with a type 2 functional response.",
            f'prey = "{" + ".join(prey)}"',
            'predation = "search_rate * predator / (1 + search_rate * handling_time * prey)"',
        ],
        processes=[
            *(process(f"{stage} predation", f"predation * {stage}", {stage: -1}) for stage in prey),
            process("predator birth", "predator_yield * predation * prey", {"predator": 1}),
            process("predator death", "predator / predator_days", {"predator": -1}),
        ],
    )


# Each takes the names of the pest's immature stages.
CONTROLS: dict[str, Callable[[list[str]], Control]] = {
    "sterile": _sterile,
    "parasitoid": _parasitoid,
    "predator": _predator,
}
