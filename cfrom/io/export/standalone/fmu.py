"""An FMU of FMI 2.0, for co-simulation and for model exchange."""

import hashlib
import re
import uuid
import zipfile
from pathlib import Path

from lxml import etree

from cfrom.core.errors import InputError
from cfrom.core.version import VERSION
from cfrom.io.export.standalone.binaries import binaries
from cfrom.io.export.standalone.c_text import shared_text
from cfrom.io.export.standalone.program import Program
from cfrom.io.files import atomic
from cfrom.reduction.inputs.coverage import span

_UNFIT = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")  # XML or FMI has no place for these
_HEAD = """\
#define ROM_API static
#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#pragma GCC diagnostic ignored "-Wunused-function"
#pragma GCC diagnostic ignored "-Wunused-const-variable"
#endif
"""
_STEPS = 10  # steps that a simulator takes by default between two snapshots, to follow the inputs


def write_fmu(path: Path, program: Program) -> None:
    """Write the source, and a binary for each platform that it can be compiled for."""
    name = re.sub(r"^(?![A-Za-z])", "rom_", re.sub(r"[^A-Za-z0-9_]", "_", path.stem))[:100]
    source = program.source("fmi.c")
    guid = "{" + str(uuid.UUID(hashlib.sha256(source.encode()).hexdigest()[:32])) + "}"
    source = f'{_header(name, source)}\n#define FMU_GUID "{guid}"\n{_HEAD}\n{source}'
    files = {
        "modelDescription.xml": _description(program, name, _UNFIT.sub("?", path.stem), guid),
        f"sources/{name}.c": source.encode(),
        **binaries(name, source),
    }
    with atomic(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        for member, data in files.items():
            entry = zipfile.ZipInfo(member)  # with no date, so that one ROM always gives one file
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)


def _header(name: str, source: str) -> str:
    """The standard's prefix and header, or else a stand-in that gives the same names."""
    functions = re.findall(r"(?m)^FMI2_Export .*?\b(fmi2\w+)\(", source)
    return "\n".join(
        [
            f"#define FMI2_FUNCTION_PREFIX {name}_",
            shared_text("fmi_types.h"),
            "#if defined FMU_STAND_IN && !defined FMI2_OVERRIDE_FUNCTION_PREFIX",
            *(f"#define {function} {name}_{function}" for function in functions),
            "#endif\n",
        ]
    )


def _description(program: Program, name: str, title: str, guid: str) -> bytes:
    root = etree.Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=title,
        guid=guid,
        description=program.description,
        generationTool=f"cfrom {VERSION}",
        variableNamingConvention="flat",
        numberOfEventIndicators="0",
    )
    shared = ["canNotUseMemoryManagementFunctions", "canGetAndSetFMUstate"]
    shared += ["canSerializeFMUstate", "providesDirectionalDerivative"]
    for kind, abilities in {
        "ModelExchange": shared,
        "CoSimulation": [*shared, "canHandleVariableCommunicationStepSize", "canInterpolateInputs"],
    }.items():
        face = etree.SubElement(root, kind, dict.fromkeys(abilities, "true"), modelIdentifier=name)
        etree.SubElement(etree.SubElement(face, "SourceFiles"), "File", name=f"{name}.c")
    categories = etree.SubElement(root, "LogCategories")
    for category in ("logStatusWarning", "logStatusError"):
        etree.SubElement(categories, "Category", name=category)
    start, end = map(float, program.times[[0, -1]])
    experiment = {"startTime": start, "stopTime": end if end > start else start + 1}
    experiment |= {"tolerance": 1e-9, "stepSize": program.interval / _STEPS}
    etree.SubElement(root, "DefaultExperiment", {key: repr(v) for key, v in experiment.items()})
    _add_variables(root, program)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def _add_variables(root: etree._Element, program: Program) -> None:
    """The inputs, the outputs, the states and their derivatives, numbered in that order."""
    variables, taken = etree.SubElement(root, "ModelVariables"), {"time"}

    def add(name: str, causality: str, text: str, **real: str) -> int:
        if name in taken or _UNFIT.search(name):
            clash = "is that of the time or of an output"
            fault = clash if name in taken else "has a control character"
            raise InputError(f"The name {name!r} {fault}, which an FMU does not allow. Change it.")
        taken.add(name)
        facts = {"name": name, "valueReference": str(len(variables)), "causality": causality}
        facts |= {"variability": "continuous", "description": _UNFIT.sub(" ", text)}
        etree.SubElement(etree.SubElement(variables, "ScalarVariable", facts), "Real", real)
        return len(variables)

    cover = program.coverage
    for i, (name, given) in enumerate(program.parameters.definitions.items()):
        text = f"Trained on {span(cover.low[i], cover.high[i])}."
        if not isinstance(given, float):
            text += (
                f" Until it is set, it follows {given if isinstance(given, str) else 'its table'}."
            )
        add(name, "input", text, start=repr(float(program.starts[i])))
    outputs = [add(name, "output", "As in cfrom's series.") for name in program.outputs]
    modes = range(1, 1 if program.steady else program.rank + 1)
    text = "The product of the flow with this mode, less that of the offset."
    states = [add(f"mode {i}", "local", text, nominal=repr(program.size)) for i in modes]
    rates = [
        add(f"der(mode {i})", "local", "Its rate.", derivative=str(state))
        for i, state in enumerate(states, 1)
    ]
    structure = etree.SubElement(root, "ModelStructure")
    lists = {"Outputs": outputs, "Derivatives": rates, "InitialUnknowns": outputs + states + rates}
    for kind, indices in lists.items():
        group = etree.SubElement(structure, kind) if indices else None
        for index in indices:
            etree.SubElement(group, "Unknown", index=str(index))
