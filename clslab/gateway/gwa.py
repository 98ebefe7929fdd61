"""Simulated gateway administrators: they install profiles, wake gateways, and hand them over."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from clscore.channel.errors import ChannelError
from clscore.errors import InputError
from clscore.gwa import GwaAnswer, GwaResult
from clscore.profiles.check import usable_sets
from clscore.profiles.model import Profile
from clscore.profiles.read import read_profile
from clslab.gateway.config import GwaSettings
from clslab.gateway.proxy import Gateway
from clslab.gateway.routes import Route, route_from_profiles, route_from_settings

log = logging.getLogger(__name__)

_ONLY_ADMINISTRATOR = "lab-gwa"


@dataclass
class Managed:
    gateway: Gateway
    administrator: str
    switching: bool = False
    wake_ups: int = 0


class Administrators:
    """Their management channel is a method call here. It works while the wide-area link is up."""

    def __init__(self, gateways: Mapping[str, Gateway], settings: GwaSettings | None) -> None:
        self._names = settings.names if settings else (_ONLY_ADMINISTRATOR,)
        self._fallback_s = settings.fallback_s if settings else 0.0
        self._managed = {name.upper(): Managed(each, self._names[0]) for name, each in gateways.items()}
        for gateway in gateways.values():
            profiles, files = gateway.settings.profiles, gateway.settings.profile_files
            _add(
                gateway, [route_from_settings(each, number) for number, each in enumerate(profiles, start=1)]
            )
            if files:
                self.install(self._names[0], gateway.id, [read_profile(path) for path in files])

    def of(self, gateway_id: str) -> Managed:
        if gateway_id.upper() not in self._managed:
            raise InputError(f"the lab has no gateway {gateway_id!r:.80}")
        return self._managed[gateway_id.upper()]

    def install(self, administrator: str, gateway_id: str, profiles: Sequence[Profile]) -> list[str]:
        """Returns the proxy profiles' names. Raises InputError, and then installs nothing."""
        managed = self._in_reach(administrator, gateway_id)
        sets = usable_sets(profiles)
        for each in sets:
            if each.han.gateway_id != managed.gateway.id.upper():
                raise InputError(
                    f"{each.han.source}: is for the gateway {each.han.gateway_id}, not {gateway_id}"
                )
        _add(managed.gateway, [route_from_profiles(each) for each in sets])
        return [each.proxy.name for each in sets]

    def look_up(self, administrator: str, gateway_id: str, profile: str) -> GwaAnswer:
        managed = self._managed.get(gateway_id.upper())
        if managed is None or managed.administrator != administrator:
            return GwaAnswer(result=GwaResult.NOT_ADMINISTERED)
        if profile.lower() not in managed.gateway.routes:
            return GwaAnswer(result=GwaResult.NO_PROFILE)
        return GwaAnswer(
            result=GwaResult.OK if managed.gateway.link == "up" else GwaResult.GATEWAY_UNREACHABLE
        )

    async def open_channel(self, administrator: str, gateway_id: str, profile: str) -> GwaAnswer:
        """HKS4."""
        if (answer := self.look_up(administrator, gateway_id, profile)).result != GwaResult.OK:
            return answer
        managed = self.of(gateway_id)
        route = managed.gateway.routes[profile.lower()]
        if route.mode != "hks4":
            return GwaAnswer(result=GwaResult.NO_PROFILE, detail=f"the profile is for {route.mode}, not hks4")
        managed.wake_ups += 1
        log.info("%s: woken by %s", gateway_id, administrator)
        try:
            await managed.gateway.dial_out(route)
        except ChannelError as error:
            return GwaAnswer(result=GwaResult.CHANNEL_FAILED, detail=str(error)[:500])
        return answer

    async def switch(self, gateway_id: str, successor: str, *, reachable: bool = True) -> bool:
        """The change of administrator. False if the gateway fell back to the old one."""
        managed = self.of(gateway_id)
        if successor not in self._names or successor == managed.administrator:
            others = ", ".join(name for name in self._names if name != managed.administrator)
            raise InputError(f"{gateway_id} can change to {others or 'no other administrator'}")
        gateway = self._in_reach(managed.administrator, gateway_id).gateway
        ended = list(gateway.routes.values())
        gateway.set_routes([])
        log.info("%s: %s has ended every EMT configuration", gateway.id, managed.administrator)
        if reachable:
            managed.administrator = successor
            log.info("%s: %s has taken over", gateway.id, successor)
            return True
        managed.switching = True
        try:
            await asyncio.sleep(self._fallback_s)
        finally:
            managed.switching = False
            gateway.set_routes(ended)
        log.warning("%s: %s did not answer; back with %s", gateway.id, successor, managed.administrator)
        return False

    def _in_reach(self, administrator: str, gateway_id: str) -> Managed:
        managed = self.of(gateway_id)
        if managed.administrator != administrator:
            raise InputError(f"{gateway_id} is administered by {managed.administrator}")
        if managed.switching or managed.gateway.link != "up":
            cause = "it is changing its administrator" if managed.switching else "its wide-area link is down"
            raise InputError(f"{gateway_id} cannot be reached: {cause}")
        return managed


def _add(gateway: Gateway, routes: Sequence[Route]) -> None:
    modes = {
        *gateway.settings.modes,
        *(("hks3", "sni") if {"hks3", "sni"} & {*gateway.settings.modes} else ()),
    }
    for route in routes:
        if route.mode not in modes:
            raise InputError(
                f"{gateway.id}: this make has no {route.mode}, which the profile {route.name} needs"
            )
    gateway.set_routes([*gateway.routes.values(), *routes])
