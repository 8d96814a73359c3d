"""SCL files: what a subscriber needs of their streams, and an ICD for the relay's own GOOSE."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from streams.errors import InputError, nearest
from streams.formats.channels import distinct
from streams.formats.text import open_binary
from streams.gateways.iec61850.sampled import CHANNELS, MAXIMUM_SAMPLES_PER_CYCLE, SCALES, UNITS

if TYPE_CHECKING:
    from streams.gateways.iec61850.settings import Outputs

MAX_BYTES = 128 << 20

_NAMESPACE = "http://www.iec.ch/61850/2003/SCL"
_UNITS = {"TCTR": "A", "TVTR": "V"}
_PREFIXES = {
    "n": -9,
    "µ": -6,
    "μ": -6,
    "u": -6,
    "m": -3,
    "c": -2,
    "d": -1,
    "": 0,
    "da": 1,
    "h": 2,
    "k": 3,
    "M": 6,
    "G": 9,
}
"""The power of ten of each unit multiplier."""


@dataclass(frozen=True)
class Stream:
    sv_id: str
    rate: float
    per_cycle: bool
    revision: int
    channels: tuple[str, ...]
    units: tuple[str, ...]
    scales: tuple[float, ...]
    offsets: tuple[float, ...]
    are_floats: tuple[bool, ...]
    address: dict[str, str]

    @property
    def appid(self) -> int | None:
        return int(text, 16) if re.fullmatch("[0-9A-Fa-f]{1,4}", text := self.address.get("APPID", "")) else None

    def rate_hz(self, frequency_hz: float | None) -> float:
        if self.per_cycle and not frequency_hz:
            raise InputError(f"{self.sv_id} has {self.rate:g} samples a cycle; give frequency_hz or the rate")
        return self.rate * (frequency_hz or 1 if self.per_cycle else 1)


def read(path: Path) -> list[Stream]:
    """The streams that go over Ethernet. There is at least one."""
    from defusedxml.ElementTree import parse

    with open_binary(path) as file:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: over the limit of {MAX_BYTES >> 20} MiB; export one bay's file")
        try:
            root: Element = parse(file, forbid_dtd=True).getroot()
            for element in root.iter():
                element.tag = element.tag.rpartition("}")[2]
            blocks = list(_blocks(root))
            streams = [
                _stream(root, *each) for each in blocks if (each[2].findtext("Protocol") or "").strip() != "R-SV"
            ]
        except (ValueError, LookupError, OverflowError, ZeroDivisionError, ElementTree.ParseError) as error:
            raise InputError(f"{path}: not usable SCL: {error}") from error
    if not streams:
        why = f"its {len(blocks)} streams are all routable (R-SV), which goes over IP" if blocks else "it has none"
        raise InputError(f"{path}: no stream of Sampled Values on Ethernet; {why}")
    return streams


def choose(path: Path, sv_id: str | None, appid: int | None = None) -> Stream:
    """Return the stream with this smvID. Among several, prefer the one with this APPID, and then one that has an
    address on the bus."""
    streams = read(path)
    chosen = [each for each in streams if sv_id in (None, each.sv_id)]
    if not chosen or len({each.sv_id for each in chosen}) > 1:
        problem = "has several streams" if chosen else f"has no stream {sv_id!r}"
        raise InputError(f"{path}: {problem}; {nearest(sv_id or '', [each.sv_id for each in streams])}")
    addressed = [each for each in chosen if each.address]
    chosen = [each for each in addressed if appid is not None and each.appid == appid] or addressed or chosen
    if any(each != chosen[0] for each in chosen):
        appids = ", ".join(each.address.get("APPID", "none") for each in chosen)
        raise InputError(
            f"{path}: {len(chosen)} control blocks differ but have the smvID {chosen[0].sv_id!r}, with the APPIDs "
            f"{appids}; give one's appid, or export one merging unit's file"
        )
    return chosen[0]


def _where(parent: Element, path: str, **wanted: str | None) -> Iterator[Element]:
    return (
        each
        for each in parent.iterfind(path)
        if all(each.get(key, "") == (value or "") for key, value in wanted.items())
    )


def _blocks(root: Element) -> Iterator[tuple[Element, Element, Element]]:
    for ied in root.iterfind("IED"):
        for device in ied.iter("LDevice"):
            # A control block that has no data set is a spare one.
            yield from (
                (ied, device, each) for each in device.iterfind("LN0/SampledValueControl") if each.get("datSet")
            )


def _stream(root: Element, ied: Element, device: Element, block: Element) -> Stream:
    sets = _where(device, "LN0/DataSet", name=block.get("datSet"))
    members = [each for data_set in sets for each in data_set.iterfind("FCDA") if each.get("daName") != "q"]
    units = tuple(_UNITS.get(each.get("lnClass", ""), "") for each in members)
    names = [f"{m.get('ldInst', '')}/{m.get('prefix', '')}{m.get('lnClass')}{m.get('lnInst', '')}" for m in members]
    points = _where(root, "Communication/SubNetwork/ConnectedAP", iedName=ied.get("name"))
    links = (
        each for point in points for each in _where(point, "SMV", ldInst=device.get("inst"), cbName=block.get("name"))
    )
    rate, mode = float(block.get("smpRate", "")), block.get("smpMod", "SmpPerPeriod")
    scalings = [_scaling(root, ied, each, unit) for each, unit in zip(members, units, strict=True)]
    return Stream(
        sv_id=block.get("smvID", ""),
        rate=1 / rate if mode == "SecPerSmp" else rate,
        per_cycle=mode == "SmpPerPeriod" and rate < MAXIMUM_SAMPLES_PER_CYCLE,
        revision=int(block.get("confRev", 0)),
        channels=CHANNELS if units == UNITS else distinct(names),
        units=units,
        scales=tuple(scale for scale, _, _ in scalings),
        offsets=tuple(offset for _, offset, _ in scalings),
        are_floats=tuple(is_float for _, _, is_float in scalings),
        address={p.get("type", ""): (p.text or "").strip() for link in links for p in link.iterfind("Address/P")},
    )


def _scaling(root: Element, ied: Element, member: Element, unit: str) -> tuple[float, float, bool]:
    """The scale, the offset, and whether the value is a float. By IEC 61850-7-3, an integer i stands for
    (i·scaleFactor + offset)·10^multiplier, and a float f for f·10^multiplier."""
    keys = {"prefix": member.get("prefix"), "lnClass": member.get("lnClass"), "inst": member.get("lnInst")}
    name, devices = member.get("doName"), _where(ied, ".//LDevice", inst=member.get("ldInst"))
    nodes = [node for device in devices for node in _where(device, "LN", **keys)][:1]

    def typed(attribute: str) -> list[Element]:
        """The types of one of the data object's attributes."""
        found = [each for node in nodes for each in _where(root, "DataTypeTemplates/LNodeType", id=node.get("lnType"))]
        for child, wanted, kind in (("DO", name, "DOType"), ("DA", attribute, "DAType")):
            ids = [each.get("type") for parent in found for each in _where(parent, child, name=wanted)]
            found = [each for type_id in ids for each in _where(root, f"DataTypeTemplates/{kind}", id=type_id)]
        return found

    def setting(attribute: str, part: str) -> str:
        """An instance's own value, or else its type's."""
        instances = (each for node in nodes for each in _where(node, "DOI", name=name))
        texts = [each.findtext(f"SDI[@name='{attribute}']/DAI[@name='{part}']/Val") for each in instances]
        texts += [each.findtext(f"BDA[@name='{part}']/Val") for each in typed(attribute)]
        return next((text.strip() for text in texts if text and text.strip()), "")

    parts = {each.get("name") for kind in typed("instMag") for each in kind.iterfind("BDA")}
    is_float = member.get("daName") == "instMag.f" or (parts == {"f"} and member.get("daName") != "instMag.i")
    prefix, factor = setting("units", "multiplier"), float(setting("sVC", "scaleFactor") or 0)
    multiplier = 10.0 ** (_PREFIXES[prefix] if prefix in _PREFIXES else int(prefix))
    if is_float:
        return multiplier, 0.0, True
    # With neither a scale factor nor a multiplier, the scales are those of 9-2LE.
    scale = factor * multiplier if factor else multiplier if multiplier != 1 else SCALES.get(unit, 1.0)
    return scale, float(setting("sVC", "offset") or 0) * multiplier, False


def icd(outputs: "Outputs") -> bytes:
    """Each element is a PTRC, whose `Tr.general` is its boolean in the data set. Each signal is a GGIO, with `Ind1`."""
    root = Element("SCL", xmlns=_NAMESPACE, version="2007", revision="B", release="4")

    def add(parent: Element, path: str, text: object = None, **attributes: object) -> Element:
        for tag in path.split("/"):
            parent = SubElement(parent, tag)
        parent.attrib |= {key: re.sub(r"[\x00-\x1f]", " ", str(value)) for key, value in attributes.items()}
        parent.text = None if text is None else str(text)
        return parent

    add(root, "Header", id=outputs.ied, toolID="relay")
    network = add(root, "Communication/SubNetwork", name="ProcessBus", type="8-MMS")
    link = add(add(network, "ConnectedAP", iedName=outputs.ied, apName="AP1"), "GSE", ldInst="PROT", cbName="Trips")
    address = add(link, "Address")
    values = (
        outputs.mac.upper().replace(":", "-"),
        f"{outputs.appid:04X}",
        f"{outputs.vlan_id:03X}",
        outputs.vlan_priority,
    )
    for kind, value in zip(("MAC-Address", "APPID", "VLAN-ID", "VLAN-PRIORITY"), values, strict=True):
        add(address, "P", value, type=kind)
    for tag, ms in (("MinTime", outputs.min_time_ms), ("MaxTime", outputs.max_time_ms)):
        add(link, tag, ms, unit="s", multiplier="m")
    ied = add(root, "IED", name=outputs.ied, type="relay-emulator", originalSclVersion="2007", originalSclRevision="B")
    add(ied, "Services/GOOSE", max=1)
    server = add(add(ied, "AccessPoint", name="AP1"), "Server")
    add(server, "Authentication")
    device = add(server, "LDevice", inst="PROT")
    zero = add(device, "LN0", lnClass="LLN0", inst="", lnType="LLN0")
    trips = add(zero, "DataSet", name="Trips")
    add(zero, "GSEControl", name="Trips", datSet="Trips", confRev=outputs.conf_rev, appID=outputs.go_id, type="GOOSE")
    add(device, "LN", lnClass="LPHD", inst=1, lnType="LPHD")
    for number, name in enumerate(outputs.elements, 1):
        add(trips, "FCDA", ldInst="PROT", lnClass="PTRC", lnInst=number, doName="Tr", daName="general", fc="ST")
        add(device, "LN", lnClass="PTRC", inst=number, lnType="PTRC", desc=name)
    for number, name in enumerate(outputs.signals, 1):
        add(trips, "FCDA", ldInst="PROT", lnClass="GGIO", lnInst=number, doName="Ind1", daName="stVal", fc="ST")
        add(device, "LN", lnClass="GGIO", inst=number, lnType="GGIO", desc=name)
    types = add(root, "DataTypeTemplates")
    for name, objects in _NODE_TYPES.items():
        node = add(types, "LNodeType", id=name, lnClass=name)
        for data, kind in objects.items():
            add(node, "DO", name=data, type=kind)
    for name, (cdc, attributes) in _DATA_TYPES.items():
        data_type = add(types, "DOType", id=name, cdc=cdc)
        for attribute, kind, fc in attributes:
            add(
                data_type,
                "DA",
                name=attribute,
                fc=fc,
                **({"bType": "Enum", "type": kind} if kind in _ENUMS else {"bType": kind}),
            )
    for name, (first, words) in _ENUMS.items():
        enumeration = add(types, "EnumType", id=name)
        for number, word in enumerate(words, first):
            add(enumeration, "EnumVal", word, ord=number)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))


_STAMPED = [("q", "Quality", "ST"), ("t", "Timestamp", "ST")]
_NODE_TYPES = {
    "LLN0": {"Mod": "Mod", "Beh": "Beh", "Health": "Health", "NamPlt": "LPL"},
    "LPHD": {"PhyNam": "DPL", "PhyHealth": "Health", "Proxy": "SPS"},
    "PTRC": {"Beh": "Beh", "Tr": "ACT"},
    "GGIO": {"Beh": "Beh", "Ind1": "SPS"},
}
_DATA_TYPES = {
    "Mod": ("ENC", [("stVal", "BehaviourModeKind", "ST"), *_STAMPED, ("ctlModel", "CtlModelKind", "CF")]),
    "Beh": ("ENS", [("stVal", "BehaviourModeKind", "ST"), *_STAMPED]),
    "Health": ("ENS", [("stVal", "HealthKind", "ST"), *_STAMPED]),
    "LPL": ("LPL", [("vendor", "VisString255", "DC"), ("swRev", "VisString255", "DC")]),
    "DPL": ("DPL", [("vendor", "VisString255", "DC")]),
    "SPS": ("SPS", [("stVal", "BOOLEAN", "ST"), *_STAMPED]),
    "ACT": ("ACT", [("general", "BOOLEAN", "ST"), *_STAMPED]),
}
_ENUMS = {
    "BehaviourModeKind": (1, ("on", "blocked", "test", "test/blocked", "off")),
    "HealthKind": (1, ("Ok", "Warning", "Alarm")),
    "CtlModelKind": (0, ("status-only",)),
}
