"""The boxes' formats, as Vagrant and OVF document them. scripts/test-vm boots a whole one."""

import json
import re
import subprocess
import tarfile
from xml.etree import ElementTree

import pytest

from tests.conftest import ROOT

OVF = "{http://schemas.dmtf.org/ovf/envelope/1}"
SIZE = 3 << 20


@pytest.fixture
def unpacked(tmp_path):
    def pack(provider, image, image_format):
        disk, box = tmp_path / "disk", tmp_path / "a.box"
        disk.write_bytes(bytes(range(256)) * (SIZE // 256))
        subprocess.run([ROOT / "vm/pack", provider, disk, box], check=True)
        assert set(tmp_path.iterdir()) == {disk, box}
        with tarfile.open(box) as tar:
            files = {member.name: tar.extractfile(member).read() for member in tar}
        (tmp_path / image).write_bytes(files[image])
        compare = ["qemu-img", "compare", "-f", "raw", "-F", image_format, disk, tmp_path / image]
        subprocess.run(compare, check=True)
        assert files["Vagrantfile"].startswith((ROOT / "vm/machine.rb").read_bytes())
        return files

    return pack


def test_the_box_for_libvirt(unpacked):
    files = unpacked("libvirt", "box.img", "qcow2")
    assert files.keys() == {"metadata.json", "Vagrantfile", "box.img"}
    metadata = {"provider": "libvirt", "format": "qcow2", "virtual_size": 1}
    assert json.loads(files["metadata.json"]).items() >= metadata.items()


def test_the_box_for_virtualbox(unpacked):
    files = unpacked("virtualbox", "box-disk.vmdk", "vmdk")
    assert files.keys() == {"metadata.json", "Vagrantfile", "box.ovf", "box-disk.vmdk"}
    assert json.loads(files["metadata.json"])["provider"] == "virtualbox"
    assert b'createType="streamOptimized"' in files["box-disk.vmdk"]

    envelope = ElementTree.fromstring(files["box.ovf"])
    [file], [disk] = envelope.iter(f"{OVF}File"), envelope.iter(f"{OVF}Disk")
    assert file.get(f"{OVF}href") == "box-disk.vmdk"
    assert disk.get(f"{OVF}fileRef") == file.get(f"{OVF}id")
    assert disk.get(f"{OVF}capacity") == str(SIZE)
    items = [{e.tag.split("}")[1]: e.text for e in item} for item in envelope.iter(f"{OVF}Item")]
    by_type = {item["ResourceType"]: item for item in items}
    drive, controller, adapter = by_type["17"], by_type["20"], by_type["10"]
    assert drive["HostResource"] == f"ovf:/disk/{disk.get(f'{OVF}diskId')}"
    assert drive["Parent"] == controller["InstanceID"]
    assert adapter["Connection"] == "NAT"


def test_the_tests_that_the_vm_runs_exist():
    """CI cannot boot the VM, so it would not notice that one had moved."""
    named = re.findall(r"tests/\S+\.py", (ROOT / "vm/trial").read_text())
    assert named
    assert [path for path in named if not (ROOT / path).exists()] == []
