"""The channels that the test set injects."""

from dataclasses import replace

from relay.elements.base import Element
from relay.engine.intake.channels import REMOTE_SUFFIX
from relay.engine.settings import Settings


def on_one_stream(settings: Settings) -> Settings:
    """The settings with a name of its own for each of the far end's channels.

    Where the far end is a separate stream, its channels may be named as the local ones are. One stream holds both ends
    if the far end's names end in `_R`, and the relay looks for those by itself.
    """
    named = [each for element in settings.elements.values() for each in element.channels()]
    local = {name.removeprefix("-") for key, name in named if not key.startswith("remote_")}

    def renamed(element: Element) -> Element:
        far = {key: getattr(element, key) for key, _ in element.channels() if key.startswith("remote_")}
        changes: dict[str, object] = {}
        for key, names in far.items():
            listed = [names] if isinstance(names, str) else names
            # The name's own type marks it as a channel's.
            own = [type(name)(name + REMOTE_SUFFIX) if name.removeprefix("-") in local else name for name in listed]
            changes[key] = own[0] if isinstance(names, str) else own
        return element.model_copy(update=changes)

    return replace(settings, elements={name: renamed(element) for name, element in settings.elements.items()})
