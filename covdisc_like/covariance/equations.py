"""The choice between the paper's equations and the fuller ones that a measured window allows."""

from covdisc_like.errors import InputError
from covdisc_like.window.effective import EffectivePower
from covdisc_like.window.window import Window


def follows_paper(window: object, equations: str | None) -> bool:
    """Whether the paper's equations apply: they are asked for, or the window allows no others."""
    if equations not in (None, "paper"):
        raise InputError(
            f"`equations` is {equations!r}, but must be 'paper', or left out for the best that the "
            "window holds."
        )
    return equations == "paper" or not isinstance(window, Window) or window.version == 1


def chosen_effective_power(
    window: object, equations: str | None, *, edges: bool = True
) -> EffectivePower | None:
    """The window's effective power, or None where the paper's equations apply."""
    if follows_paper(window, equations) or not isinstance(window, Window):
        return None
    return EffectivePower(window, edges=edges)
