"""`steuerbox profiles`"""

from clscore.profiles.commands import register

__all__ = ["register"]
