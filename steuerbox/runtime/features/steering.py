"""Takes what the backend sends for the plan beside prices: a PV forecast and a market schedule."""

from clscore.messages.flexibility import MARKET_SCHEDULE, PV_FORECAST, MarketSchedule, PvForecast
from steuerbox.runtime.box import Box


def attach(box: Box) -> None:
    def use_forecast(forecast: PvForecast) -> None:
        box.pv_forecast = forecast

    def use_schedule(schedule: MarketSchedule) -> None:
        box.market = schedule

    box.follow(PV_FORECAST, PvForecast, use_forecast)
    box.follow(MARKET_SCHEDULE, MarketSchedule, use_schedule)
