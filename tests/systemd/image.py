"""Build the guest's disk: a minimal Debian, the wheels, this tree and the last release."""

import platform
import shutil
import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).parents[2]
RELEASE = "f0c0965"
PACKAGES = "systemd,systemd-sysv,udev,dbus,libnss-systemd,python3-venv,curl,linux-image-cloud-amd64"

# Runs each line from the second serial port as a script, and answers with its status and output.
SHELL = """\
stty raw -echo
echo ready
while read -r line; do
    base64 -d <<<"$line" >/root/script
    bash -eo pipefail /root/script </dev/null >/root/output 2>&1
    echo "$? $(base64 -w0 /root/output)"
done
"""
# The release's own installation is not on trial, and it is far quicker without emulation.
INSTALL_RELEASE = """\
cd /root/release
python3 -m venv /opt/sip2-gateway
/opt/sip2-gateway/bin/pip install --constraint requirements/run.txt .
mv /opt/sip2-gateway /root/released-program
"""
FILES = {
    "root/shell": SHELL,
    "etc/systemd/system/shell.service": (
        "[Service]\nExecStart=/bin/bash /root/shell\nUser=root\n"
        "StandardInput=tty\nTTYPath=/dev/ttyS1\n"
    ),
    "etc/pip.conf": "[global]\nno-index = true\nfind-links = /wheels\n",
    "etc/hosts": "127.0.0.1 localhost\n",
}


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, **options).stdout


def debian(work):
    """The same Debian as this machine's, from this machine's apt source. It is made only once."""
    root = work / "debian"
    if not root.exists():
        suite = platform.freedesktop_os_release()["VERSION_CODENAME"]
        wanted = "Identifier: Packages", "Origin: Debian", f"Codename: {suite}"
        sources = run("apt-get", "indextargets", "--format", "$(REPO_URI)", *wanted, text=True)
        if not sources:
            raise SystemExit(f"apt knows no source of Debian {suite}. Run apt-get update first.")
        partial = work / "debian.partial"
        shutil.rmtree(partial, ignore_errors=True)
        work.mkdir(parents=True, exist_ok=True)
        options = "--variant=minbase", f"--include={PACKAGES}"
        run("debootstrap", *options, suite, partial, sources.split()[0])
        partial.rename(root)
    return root


def disk(work):
    """Returns the kernel, its initial RAM disk and a fresh root file system."""
    base, root, image = debian(work), work / "root", work / "disk.img"
    shutil.rmtree(root, ignore_errors=True)
    run("cp", "--archive", "--link", base, root)
    for name, text in FILES.items():
        (root / name).unlink(missing_ok=True)  # or the linked original would change too
        (root / name).write_text(text)

    today, release = root / "root/today", root / "root/release"
    names = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=PROJECT)
    archives = {
        today: run("tar", "c", "--null", "--files-from=-", input=names, cwd=PROJECT),
        release: run("git", "archive", RELEASE, cwd=PROJECT),
    }
    python = max(base.glob("usr/bin/python3.*")).name.removeprefix("python")
    for tree, archive in archives.items():
        tree.mkdir()
        run("tar", "x", input=archive, cwd=tree)
        wanted = "--only-binary=:all:", "--python-version", python, "--no-deps"
        options = "--dest", work / "wheels", "--requirement", tree / "requirements/run.txt"
        run(sys.executable, "-m", "pip", "download", "--quiet", *wanted, *options)
    shutil.copytree(work / "wheels", root / "wheels")
    run("chroot", root, "sh", "-ec", INSTALL_RELEASE, env={"PATH": "/usr/sbin:/usr/bin"})

    image.unlink(missing_ok=True)
    run("mke2fs", "-q", "-t", "ext4", "-d", root, image, "3G")
    shutil.rmtree(root)
    return max(base.glob("boot/vmlinuz-*")), max(base.glob("boot/initrd.img-*")), image
