"""The field `target`: which kind of goal it makes depends on it and on `initial`."""

from ensemble_ctl.model.goals import extremum, mixed, overlap, states
from ensemble_ctl.model.goals.base import Goal, Start
from ensemble_ctl.model.goals.states import GoalFields
from ensemble_ctl.model.goals.varying import Varying
from ensemble_ctl.model.linear.fidelity import Fidelity


def read(fields: GoalFields, start: Start) -> Goal:
    field = fields["target"]
    operator = fields.state_operator(field)
    given, is_vector = fields.states(field, operator), operator.shape[1] == 1
    if fields["generator"]:
        if not is_vector:
            raise field.error("found an operator, but a generator acts on vectors. Give a vector.")
        return overlap.with_kets(fields, start, given)
    if start.traceless:
        wanted = "a traceless operator, as initial is"
        aim = states.required(field, given, states.is_traceless, wanted).then(Varying.normalised)
        kind = Fidelity(overlap.fidelity_name(fields, "projection"), population=False)
        return overlap.overlap_goal(fields, start, aim, kind)

    starts_as_vector = fields.operator(fields["initial"]).shape[1] == 1
    if is_vector and starts_as_vector:
        return overlap.with_kets(fields, start, given.then(Varying.normalised))
    if is_vector:
        projector = states.outer_basis(given.then(Varying.normalised))
    elif states.is_projector(fields.typical(given)).all():
        wanted = "a projector (P*P = P) for every member"
        projector = states.required(field, given, states.is_projector, wanted)
        projector = projector.then(states.as_projector)
    else:
        initial = "a vector" if starts_as_vector else "a density matrix"
        wanted = (
            f"a vector, a projector or a density matrix, as initial is {initial}. To make an "
            "operator's reading large, write maximize in place of target"
        )
        density = states.required(field, given, states.is_positive, wanted)
        return mixed.goal(states.as_density(start), density.then(states.of_unit_trace))
    kind = Fidelity(overlap.fidelity_name(fields, "probability"), population=True)
    if start.density:
        return overlap.overlap_goal(fields, start, projector, kind)
    return extremum.population_goal(start, projector, kind)
