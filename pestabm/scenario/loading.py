"""Finding a scenario by its path or name."""

from pathlib import Path

from pestabm.errors import InputError, did_you_mean, located
from pestabm.io.documents import FORMAT, read_document, require_readable_format, validate
from pestabm.model.definition import Model, builtin_models, load_model, packaged_files
from pestabm.scenario.definition import Scenario
from pestabm.scenario.schema import ScenarioFile


def bundled_scenarios() -> dict[str, Path]:
    return packaged_files("pestabm.scenarios")


def load(source: str | Path | Scenario) -> Scenario:
    """A scenario file, a bundled scenario by name, or a model (by name or file) at its defaults, well mixed."""
    if isinstance(source, Scenario):
        return source
    named = builtin_models() | bundled_scenarios()
    path = Path(source)
    if not path.is_file() and str(source) in named:
        path = named[str(source)]
    elif not path.exists():
        nearby = [str(file) for file in sorted(path.parent.glob("*.toml"))]
        raise InputError(
            f"'{source}' is not a file, a scenario or a model. {did_you_mean(str(source), [*nearby, *named])}"
        )
    with located(str(path)):
        document = read_document(path)
        if "model" not in document and ("species" in document or "process" in document):
            reference = path.stem if path in builtin_models().values() else path.name
            return Scenario({"format": FORMAT, "model": reference}, Model(document, path.stem), path.stem)
        require_readable_format(document.get("format"))
        reference = validate(ScenarioFile, document).model
        with located("model"):
            model = load_model(reference, path.parent)
        return Scenario(document, model, path.stem)
