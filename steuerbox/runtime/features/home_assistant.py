"""Mirrors the box to the home's own MQTT broker."""

from steuerbox.runtime.box import Box


def attach(box: Box) -> None:
    if (settings := box.config.home_assistant) is not None:
        from steuerbox.integrations.home_assistant.bridge import HomeAssistantBridge

        box.jobs.append(HomeAssistantBridge(box, settings).run)
