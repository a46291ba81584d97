"""What a validation says about the other variables at its held-out sites."""

from engine.errors import joined, listing
from engine.folds.secondary import other_variables_of
from engine.validation.held_out import HeldOutResults

# By what became of the other variables, and by whether whole sites were held out.
_OUTCOMES = {
    ("hidden", True): "hidden too at each held-out site, as at a place with no monitor",
    ("kept", True): (
        "kept at each held-out site, so the score is for a place that has such measurements, and "
        "is too good for a place with no monitor"
    ),
    ("hidden", False): "hidden too wherever a value was held out, as when a whole station is down",
    ("kept", False): (
        "kept where a value was held out, so the score is too good for a gap in which the whole "
        "station is down"
    ),
    (None, False): "hidden too at sites that were held out whole, and kept at the others",
}


def secondary_sentences(validation: HeldOutResults) -> list[str]:
    """Whether secondary variables were hidden with the values, if any model can use one."""
    setup = validation.setup
    used = {name: m.secondary_variables(setup.data) for name, m in validation.models.items()}
    users = [name for name, variables in used.items() if variables]
    if not users or setup.question == "future":
        return []
    variables = list(dict.fromkeys(name for names in used.values() for name in names))
    outcome = _OUTCOMES[other_variables_of(setup.scheme, setup.data), setup.question == "place"]
    verb = "was" if len(variables) == 1 else "were"
    return [f"For {joined(users)}, {listing(variables)} {verb} {outcome}."]
