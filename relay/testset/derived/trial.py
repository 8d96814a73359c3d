"""A shot on the relay in this process, to choose what a test injects. It never gives a test its expected time."""

from collections.abc import Collection

from relay.engine.settings import Settings
from relay.testset.derived.draft import Draft
from relay.testset.injection import Injector
from relay.testset.plan import Plan, Test
from relay.testset.response import NoAnswer, Response
from relay.testset.rigs import respond
from streams.config import Table


def trial(settings: Settings, draft: Draft, states: list[Table], signals: Collection[str]) -> Response:
    test = Test.model_validate({"name": "trial", "element": draft.name, "states": states})
    plan = Plan(rate_hz=draft.rate_hz, healthy=draft.healthy, tests=[test])
    try:
        return respond(settings, Injector(plan, settings).shot(test).record, signals)
    except NoAnswer:
        return Response()
