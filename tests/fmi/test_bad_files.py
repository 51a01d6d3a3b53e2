"""Faulty and oversized FMU files."""

import struct
import zipfile
from pathlib import Path

import pytest
from support import failure, refusal, scenario, write
from support.foreign import fmu, fmu_file, replacing

import cosim


def lone(path):
    return scenario({"a": {"type": "fmu", "path": str(path), "inputs": {"u": 1}}})


@pytest.mark.parametrize(
    "edit",
    [
        replacing('modelName="gain"', 'modelName="gain" colour="red"'),
        replacing('<Real  start="0"/>', '<Real declaredType="Missing" start="0"/>'),
        replacing('min="-1000"', 'min="minus a lot"'),
        replacing('dependencies="1"', 'dependencies="1  99"'),
        replacing("<ModelVariables>", "<Surprise/><ModelVariables>"),
        replacing('name="part.bias"', 'name="k"'),
        lambda xml: xml[: xml.index("<ModelStructure>")] + "</fmiModelDescription>",
    ],
)
def test_harmless_faults_only_warn(edit):
    result = cosim.run(scenario({"a": fmu("gain", 2, {"k": 3}, edit=edit)}))
    assert result.timeseries["a.y"].iloc[-1] == 6
    assert "modelDescription.xml" in result.summary["warnings"][0]


def saved_in(encoding):
    def edit(xml):
        body = xml.partition("?>")[2].replace('modelName="gain"', 'modelName="gain \xb0"')
        return f'<?xml version="1.0" encoding="{encoding}"?>{body}'.encode(encoding)

    return edit


@pytest.mark.parametrize(
    "edit", [str, lambda xml: "\ufeff" + xml, saved_in("ISO-8859-1"), saved_in("UTF-16")]
)
@pytest.mark.parametrize("version", [2, 3])
def test_a_sound_description_gives_no_warning(edit, version):
    assert cosim.check(lone(fmu_file("gain", version, edit=edit))).warnings == []


@pytest.mark.parametrize(
    ("version", "edit", "words"),
    [
        (2, replacing('fmiVersion="2.0"', 'fmiVersion="4.0"'), "4.0"),
        (3, replacing("<CoSimulation", "<ScheduledExecution"), "scheduled execution"),
        (2, replacing('modelIdentifier="gain"', 'modelIdentifier="other"'), "has no binaries/"),
        (2, replacing('modelIdentifier="gain"', 'modelIdentifier="../gain"'), "no file name"),
        (2, replacing('valueReference="1"', 'valueReference="one"'), "lacks a name, type or reference"),
        (2, lambda xml: xml[:300], "not well-formed"),
        (2, lambda xml: xml.replace('modelName="', 'modelName="\xb0').encode("latin-1"), "save it as UTF-8"),
        (2, lambda xml: "\n " + xml, "remove the spaces or lines before <?xml"),
        (2, lambda xml: xml + "\0", "remove what follows its last tag"),
        (2, replacing("?>", '?><!DOCTYPE a [<!ENTITY b "c">]>'), "entities"),
        (
            2,
            replacing("<ModelVariables>", "<a>" * 300 + "</a>" * 300 + "<ModelVariables>"),
            "not well-formed",
        ),
        (
            3,
            replacing("></Float64>", '><Dimension start="99999999"/></Float64>'),
            "limit of 1,000,000 elements",
        ),
    ],
)
def test_what_cannot_run_is_refused_by_name(version, edit, words):
    assert words in refusal(lone(fmu_file("gain", version, edit=edit)))


def test_what_is_not_an_fmu_is_refused():
    assert "not a readable zip archive" in refusal(lone(write("text.fmu", "hello")))
    zipfile.ZipFile("empty.fmu", "w").close()
    assert "has no modelDescription.xml" in refusal(lone("empty.fmu"))


@pytest.mark.parametrize(
    "name", ["../escaped", "resources/../../escaped", "..\\escaped", "C:/escaped", "ABSOLUTE"]
)
def test_an_archive_cannot_write_outside_its_folder(name, tmp_path):
    path = fmu_file("gain")
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr(zipfile.ZipInfo(name.replace("ABSOLUTE", str(tmp_path / "escaped"))), "x")
    assert "lies outside its folder" in refusal(lone(path))
    assert not (tmp_path / "escaped").exists()


def test_a_link_in_an_archive_is_not_followed(tmp_path):
    path, link = fmu_file("gain"), zipfile.ZipInfo("resources/link")
    link.external_attr = 0o120777 << 16
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr(link, str(tmp_path))
        archive.writestr("resources/link/escaped", "x")
    with pytest.raises(cosim.InputError, match="cannot be unpacked"):
        cosim.run(lone(path))
    assert not (tmp_path / "escaped").exists()


@pytest.mark.parametrize(("size", "words"), [(3 << 30, "limit of 2 GB"), (300 << 20, "limit of 200 MB")])
def test_an_oversized_archive_is_refused_unopened(size, words):
    path = fmu_file("gain")
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, data.rindex(b"modelDescription.xml") - 22, size)  # its size in the directory
    path.write_bytes(data)
    assert words in refusal(lone(path))


def test_a_binary_that_does_not_load_is_a_failure_of_that_block():
    with zipfile.ZipFile(fmu_file("gain")) as good, zipfile.ZipFile("bad.fmu", "w") as bad:
        for name in good.namelist():
            bad.writestr(name.replace("/", "\\"), good.read(name) if name.endswith(".xml") else "junk")
    message = str(failure(lone("bad.fmu"), out="out"))
    assert message.startswith('block "a" failed to initialize at 0 s: its binary cannot be loaded')
    assert not Path("out").exists()
