"""Takes the backend's prices."""

from clscore.messages import topics
from clscore.messages.prices import Prices
from steuerbox.control.prices import PriceCurve
from steuerbox.runtime.box import Box


def attach(box: Box) -> None:
    def use(prices: Prices) -> None:
        box.prices = PriceCurve.of(prices)

    box.follow(topics.PRICES, Prices, use)
