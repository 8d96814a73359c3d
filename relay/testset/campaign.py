"""One run of a plan: the one that the settings give, or a saved one, on the relay that the user has chosen."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from relay.engine.settings import Settings
from relay.testset import plan_file, runner
from relay.testset.channels import on_one_stream
from relay.testset.derived.assembly import Derivation, derive
from relay.testset.rigs import InProcess, OnSockets, Rig, watched
from relay.testset.runner import Result
from streams import endpoints
from streams.errors import InputError


class Campaign:
    """`only` keeps the tests whose element or name contains that text."""

    def __init__(self, settings: Settings, plan: Path | None = None, only: str | None = None) -> None:
        self._settings, self._folder = settings, plan.parent if plan else Path()
        self.is_saved = plan is not None
        self._injected = on_one_stream(settings)
        self.plan = plan_file.read(plan, self._injected) if plan else self.derivation.plan
        if only:
            kept = [test for test in self.plan.tests if only.casefold() in f"{test.element} {test.name}".casefold()]
            if not kept:
                raise InputError(f"no test's element or name contains {only!r}")
            self.plan = self.plan.model_copy(update={"tests": kept})

    @cached_property
    def derivation(self) -> Derivation:
        return derive(self._injected)

    def run(
        self,
        samples: str | None = None,
        events: str | None = None,
        keys: Path | None = None,
        device: Path | None = None,
    ) -> Iterator[Result]:
        """On a running relay if either of its sockets is given, on a `device`, or else in this process."""
        if device and (samples or events):
            raise InputError("test either a device or a running relay, not both")
        rig: Rig = InProcess(self._settings)
        if device:
            from relay.testset.device import Device

            rig = Device(device)
        elif samples or events:
            signals = {name for test in self.plan.tests for name in watched(test)}
            rig = OnSockets(samples or endpoints.SAMPLES, events or endpoints.EVENTS, signals, keys)
        with rig:
            yield from runner.run(self.plan, self._injected, rig, self._folder)
