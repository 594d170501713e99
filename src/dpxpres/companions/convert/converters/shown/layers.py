"""Tells which of a PDF's layers are switched on when it is opened on a screen."""

from typing import Any

import pikepdf

from dpxpres.companions.convert.reading.pdf import child, members


class Layers:
    def __init__(self, pdf: pikepdf.Pdf) -> None:
        self._settings = child(child(pdf.Root, "/OCProperties"), "/D")

    def show(self, condition: Any) -> bool:
        """Whether content is shown that depends on this layer, this rule about layers, or nothing."""
        if isinstance(condition, pikepdf.Array):
            word, *terms = condition
            met = [self.show(term) for term in terms]
            return not any(met) if word == "/Not" else any(met) if word == "/Or" else all(met)
        if not isinstance(condition, pikepdf.Dictionary):
            return True
        if condition.get("/Type") != "/OCMD":
            return self._is_on(condition)
        if "/VE" in condition:
            return self.show(condition.VE)
        on = [self._is_on(layer) for layer in members(condition.get("/OCGs"))]
        rules = {"/AllOn": all(on), "/AnyOff": not all(on), "/AllOff": not any(on)}
        return not on or rules.get(str(condition.get("/P")), any(on))

    def _is_on(self, layer: Any) -> bool:
        def listed(holder: Any, key: str) -> bool:
            return any(one.objgen == layer.objgen for one in members(holder.get(key)))

        settings, state = self._settings, child(child(layer, "/Usage"), "/View").get("/ViewState")
        automatic = [one for one in members(settings.get("/AS")) if one.get("/Event") == "/View"]
        if state == "/OFF" or (state == "/ON" and any(listed(one, "/OCGs") for one in automatic)):
            return bool(state == "/ON")
        return not listed(settings, "/OFF") and (settings.get("/BaseState") != "/OFF" or listed(settings, "/ON"))
