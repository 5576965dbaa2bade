#!/usr/bin/env python3
"""Checks the DaemonSet against Kubernetes' schema, and prints the same as `podman run` arguments."""

import copy
from pathlib import Path
from typing import Any

import kubernetes_validate  # type: ignore[import-untyped]
import yaml

MANIFEST = Path(__file__).resolve().parents[2] / "packaging/daemonset.yaml"
# The first with appArmorProfile, and the newest that the validator knows.
VERSIONS = ["1.30", "1.37"]


def is_valid(resource: Any, version: str) -> bool:
    try:
        kubernetes_validate.validate(resource, version, strict=True)
    except kubernetes_validate.ValidationError:
        return False
    return True


def podman_arguments(pod: Any) -> list[str]:
    """Fails on a setting that it does not know, which may be a privilege that the test would lack."""
    (container,) = (one for one in pod.pop("containers") if one["name"] == "record")
    security = container.pop("securityContext")
    capabilities = security.pop("capabilities")
    volumes = {volume["name"]: volume["hostPath"]["path"] for volume in pod.pop("volumes")}
    words = [f"--cap-drop={name}" for name in capabilities["drop"]]
    words += [f"--cap-add={name}" for name in capabilities["add"]]
    words += ["--pid=host"] * pod.pop("hostPID")
    words += ["--read-only", "--read-only-tmpfs=false"] * security.pop("readOnlyRootFilesystem")
    words += [f"--memory={container.pop('resources')['limits']['memory'].removesuffix('i')}"]
    for mount in container.pop("volumeMounts"):
        mode = "ro" if mount.get("readOnly") else "rw"
        words.append(f"--volume={volumes[mount['name']]}:{mount['mountPath']}:{mode}")
    words += [container.pop("image"), *container.pop("args")]
    # Podman's own default is the same, and the guest has neither AppArmor's profiles nor SELinux.
    assert security.pop("seccompProfile") == {"type": "RuntimeDefault"}
    harmless = {"appArmorProfile", "seLinuxOptions", "name", "imagePullPolicy", "nodeSelector"}
    harmless |= {"automountServiceAccountToken", "tolerations", "terminationMessagePolicy"}
    unknown = {*pod, *container, *security} - harmless
    assert not unknown, f"no podman argument is known for {unknown}"
    return words


def main() -> None:
    namespace, daemon_set = yaml.safe_load_all(MANIFEST.read_text())
    misspelt = copy.deepcopy(daemon_set)
    misspelt["spec"]["template"]["spec"]["hostPid"] = True
    for version in VERSIONS:
        for resource in namespace, daemon_set:
            kubernetes_validate.validate(resource, version, strict=True)
        assert not is_valid(misspelt, version), "the validator passes a field that does not exist"
    print(*podman_arguments(daemon_set["spec"]["template"]["spec"]))


if __name__ == "__main__":
    main()
