"""The modelDescription.xml of an exported FMU."""

import math
import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from .._export.export import Translation
from .units import powers_of, spelt_for_fmi
from .variables import Variable, Variables

TOOL = "driveblocks"
"""The name on our annotations, which give what FMI cannot: ports with their quantities and frames."""
ANNOTATION_FORMAT = 1

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_DEFAULT_TICKS = 4000  # of the experiment that a tool offers at first; one second at 250 µs


def model_description(made: Translation, variables: Variables, guid: str, source_file: str) -> bytes:
    manifest = made.manifest
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=manifest.name,
        guid=guid,
        description=_about(made),
        generationTool=TOOL,
        variableNamingConvention="structured",
        numberOfEventIndicators="0",
    )
    abilities = SubElement(
        root,
        "CoSimulation",
        modelIdentifier=manifest.prefix,
        canHandleVariableCommunicationStepSize="true",
        canNotUseMemoryManagementFunctions="true",
        canGetAndSetFMUstate="true",
        canSerializeFMUstate="true",
    )
    SubElement(SubElement(abilities, "SourceFiles"), "File", name=source_file)
    _add_units(root, variables.all)
    categories = SubElement(root, "LogCategories")
    for name in ("logStatusWarning", "logStatusError"):
        SubElement(categories, "Category", name=name)
    stop = f"{_DEFAULT_TICKS * manifest.period:.12g}"
    SubElement(root, "DefaultExperiment", startTime="0", stopTime=stop, stepSize=_number(manifest.period))
    _add_annotations(root, manifest.period, variables)
    listing = SubElement(root, "ModelVariables")
    for reference, variable in enumerate(variables.all):
        _add_variable(listing, reference, variable)
    _add_structure(root, variables.all)
    ElementTree.indent(root)
    text = _NOT_IN_XML.sub("\ufffd", ElementTree.tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'.encode()


def _about(made: Translation) -> str:
    fixed = ", ".join(".".join(tunable.path) for tunable in made.routine.tunables.fixed)
    return (
        f"{made.routine.harness.title}, sampled every {made.manifest.period:g} s, in "
        f"{'single' if made.manifest.float32 else 'double'} precision. Use that period as the communication step. "
        "The outputs after a step are those of the last tick in it."
        + (f" These parameters were fixed at export: {fixed}." if fixed else "")
    )


def _number(value: float) -> str:
    return repr(float(value)) if math.isfinite(value) else "INF" if value > 0 else "-INF"


def _add_units(root: Element, variables: list[Variable]) -> None:
    names = sorted({spelt_for_fmi(variable.unit) for variable in variables if variable.unit})
    if not names:
        return  # the schema allows no empty list
    listing = SubElement(root, "UnitDefinitions")
    for name in names:
        unit = SubElement(listing, "Unit", name=name)
        if (powers := powers_of(name)) is not None:
            SubElement(unit, "BaseUnit", {base: str(power) for base, power in powers.items()})


def _add_annotations(root: Element, period: float, variables: Variables) -> None:
    tool = SubElement(SubElement(root, "VendorAnnotations"), "Tool", name=TOOL)
    export = SubElement(tool, "Export", format=str(ANNOTATION_FORMAT), period=_number(period))
    for name, member in variables.ports.items():
        known = {"quantity": member.quantity, "unit": member.unit, "frame": member.frame, "direct": member.direct}
        stated = {key: "true" if value is True else str(value) for key, value in known.items() if value}
        SubElement(export, "Port", {"variable": name, "name": member.name, **stated})


def _add_variable(listing: Element, reference: int, variable: Variable) -> None:
    element = SubElement(
        listing,
        "ScalarVariable",
        name=variable.name,
        valueReference=str(reference),
        description=variable.description,
        causality=variable.causality,
        variability=variable.variability,
    )
    rules = variable.rules
    numbers = {
        "min": rules.at_least if rules.above is None else rules.above,
        "max": rules.at_most,
        "start": variable.start,
    }
    real = SubElement(element, "Real", {key: _number(value) for key, value in numbers.items() if value is not None})
    if variable.unit:
        real.set("unit", spelt_for_fmi(variable.unit))


def _add_structure(root: Element, variables: list[Variable]) -> None:
    numbered = [(str(index), variable) for index, variable in enumerate(variables, 1)]
    direct = [index for index, variable in numbered if variable.direct]
    parameters = [index for index, variable in numbered if variable.causality == "parameter"]
    structure = SubElement(root, "ModelStructure")
    for tag, dependencies in (("Outputs", direct), ("InitialUnknowns", direct + parameters)):
        listing = SubElement(structure, tag)
        for index, variable in numbered:
            if variable.causality == "output":
                SubElement(listing, "Unknown", index=index, dependencies=" ".join(dependencies))
