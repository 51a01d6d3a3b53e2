"""A view with what its check found, as the page draws it."""

from collections import defaultdict
from textwrap import shorten
from typing import Any

from cosim.editor.findings import Findings, stem
from cosim.editor.ports import Ports, found_of, port, ports_of
from cosim.editor.values import dotted, shown, table_at, value_at
from cosim.editor.view import BLOCK, DEVICE, INPORT, INPORT_OUTPUT, SITE, Box, View, WrittenWire, links_of
from cosim.energy.control.site_control import dispatch_of
from cosim.energy.devices.catalog import STANDARD
from cosim.scenario.assembly import COMMON_KEYS

ELSEWHERE = "elsewhere"  # the kind of a box for a source that this view does not have
_LONGEST_CAPTION = 30


def _caption(box: Box) -> str:
    """Its first few values."""
    if box.kind == INPORT:
        return shown(box.value)[:_LONGEST_CAPTION]
    if box.kind == SITE:
        devices = [*filter(box.table.__contains__, STANDARD), *table_at(box.table, ("devices",))]
        return shorten(", ".join(devices), _LONGEST_CAPTION, placeholder=" \u2026")
    caption = ""
    for key, value in box.table.items():
        if key in (*COMMON_KEYS, "unit", "unwired") or isinstance(value, dict):
            continue
        text = shown(value)
        is_plain = (text[:1].isdigit() and " " in text and box.kind != BLOCK) or key == "path"
        text = text.rpartition("/")[2] if key in ("path", "file") else text
        longer = ", ".join(filter(None, (caption, text if is_plain else f"{key} {text}")))
        caption = longer if len(longer) <= _LONGEST_CAPTION else caption
    return caption


class Picture:
    def __init__(self, view: View, findings: Findings) -> None:
        self._view, self._findings = view, findings
        self._ports: dict[str, tuple[Ports, Ports]] = {}
        self._boxes = {name: self._box(box) for name, box in view.boxes.items()}
        self._from: dict[str, list[tuple[str, str, bool, bool]]] = defaultdict(list)
        for wire in findings.get("wires", ()):
            self._from[stem(wire[0])].append(wire)
        self._wires = [*map(self._wire, view.links.values())]
        self._add_sites_wires()

    def plain(self) -> dict[str, Any]:
        boxes = [
            box | {"inputs": [*self._ports[name][0].values()], "outputs": [*self._ports[name][1].values()]}
            for name, box in self._boxes.items()
        ]
        return {"boxes": boxes, "wires": self._wires}

    def _box(self, box: Box) -> dict[str, Any]:
        view = self._view
        inputs, outputs = self._ports[box.id] = ports_of(box, view, self._findings)
        wired = {link.key for link in links_of(box)}
        for name, key in box.inputs().items():
            given = value_at(view.values, key)
            own = inputs.setdefault(name, port(name))
            if given != [] and key not in wired:
                own["value"] = shown(given)
        for name, own in outputs.items():
            own["signals"] = self._signals(box.output(name))
        return {
            "id": box.id,
            "kind": box.kind,
            "name": box.name,
            "type": box.type.rpartition(".py:")[2],
            "caption": _caption(box),
            "step": self._step(box),
            "opens": box.kind == SITE or bool(view.file_of(box)),
        }

    def _step(self, box: Box) -> str | None:
        """A subsystem or a site has one only if all its blocks agree."""
        found = [found_of(box, self._view, self._findings)]
        if box.kind == SITE or box.type == "subsystem":
            blocks, prefix = self._findings.get("blocks", {}), f"{self._view.prefix}{box.name}/"
            found = [each for name, each in blocks.items() if name.startswith(prefix)]
        steps = {each.get("step") for each in found}
        return steps.pop() if len(steps) == 1 else None

    def _signals(self, source: str) -> list[str]:
        """What a run calls it, through the ports of subsystems."""
        view, aliases = self._view, self._findings.get("ports", {})
        is_outside = view.site and source.partition(".")[0] not in view.sources
        name = (view.prefix.removesuffix(f"{view.site[-1]}/") if is_outside else view.prefix) + source
        return aliases.get(name) or aliases.get(stem(name)) or [name]

    def _wire(self, link: WrittenWire) -> dict[str, Any]:
        view, output = self._view, link.source.partition(".")[2]
        if box := view.sources.get(link.source_block):
            source, output = box.id, INPORT_OUTPUT if box.kind == INPORT else output
        else:
            source = dotted(view.scoped(ELSEWHERE, link.source_block))
            self._boxes[source] = {"id": source, "kind": ELSEWHERE, "name": link.source_block, "type": ""}
            self._boxes[source] |= {"caption": "", "step": None, "opens": False}
        outputs, signals = self._ports.setdefault(source, ({}, {}))[1], self._signals(link.source)
        output = output if output in outputs else stem(output)
        outputs.setdefault(output, port(output, signals=signals))
        target = view.prefix + link.target.name
        real = [
            wire
            for signal in signals
            for wire in self._from.get(stem(signal), ())
            if stem(wire[1]) == f"{target}.{stem(link.input)}" or wire[1].startswith(f"{target}/")
        ]
        return {
            "id": link.id,
            **{"source": source, "output": output, "target": link.target.id, "input": link.input},
            **{"title": f"{link.source} to {link.target.name}.{link.input}", "signals": signals},
            **{
                "delayed": any(wire[2] for wire in real),
                "loop": any(wire[3] for wire in real),
                "fixed": False,
            },
        }

    def _fix(self, source: Box, output: str, target: Box, label: str, signal: str) -> None:
        """A wire that a site makes by itself."""
        name = label if target.kind == DEVICE else f"={label}"  # a device's is a port that it really has
        self._ports[source.id][1].setdefault(output, port(output, signals=[signal]))
        self._ports[target.id][0].setdefault(name, port(name, label=label, fixed=True))
        ends = {"source": source.id, "output": output, "target": target.id, "input": name}
        facts = {"title": signal, "signals": [signal], "delayed": False, "loop": False, "fixed": True}
        self._wires.append({"id": f"{target.id}<{name}", **ends, **facts})

    def _add_sites_wires(self) -> None:
        """In outline: prices and forecasts to the controller, requests to devices, powers to the meter."""
        view = self._view
        own = {
            box.name: box
            for box in view.boxes.values()
            if view.home and box.key[: len(view.home)] == view.home
        }
        devices = [box for box in own.values() if box.kind == DEVICE]
        for name, output, label in (("forecast", "load_ahead", "forecast"), ("tariff", "buy", "prices")):
            signal = f"{view.prefix}{name}.{output}"
            is_read = any(
                wire[1].startswith(f"{view.prefix}controller.") for wire in self._from.get(signal, ())
            )
            if name in own and "controller" in own and is_read:
                element = f"{signal}[1]" if name == "forecast" else signal
                self._fix(own[name], output, own["controller"], label, element)
        for device in (each for each in devices if "controller" in own and "request" not in each.inputs()):
            takers = (device.name, dispatch_of(device.name))
            inputs = {f"{view.prefix}{taker}.request" for taker in takers}
            for signal, wires in self._from.items():
                block, _, output = signal.partition(".")
                if block == f"{view.prefix}controller" and any(wire[1] in inputs for wire in wires):
                    self._fix(own["controller"], output, device, "request", signal)
        for box in [*devices, *filter(None, [own.get("inverter")])]:
            output = str(table_at(box.table, ("outputs",)).get("power", "power"))
            self._fix(box, output, own["grid"], box.name, f"{view.prefix}{box.name}.{output}")
        if "tariff" in own:
            self._fix(own["tariff"], "buy", own["grid"], "prices", f"{view.prefix}tariff.buy")
        sites = {box.name: box for box in view.boxes.values() if box.kind == SITE}
        for name, site in sites.items():
            signal, behind = f"{view.prefix}{name}/grid.power", str(site.table.get("behind"))
            self._ports[site.id][1]["power"] = port("power", unit="kW", signals=[signal], fixed=True)
            if above := sites.get(behind) or (own.get("grid") if view.home == (behind,) else None):
                self._fix(site, "power", above, name, signal)
