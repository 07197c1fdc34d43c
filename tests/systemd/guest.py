"""A booted guest with no network, and a root shell in it over a serial port."""

import base64
import socket
import subprocess
from contextlib import contextmanager

PATIENCE = 3600  # seconds for any one script: an emulated processor on a busy machine is slow
KERNEL_OPTIONS = (
    "root=/dev/vda rw console=ttyS0 panic=-1 systemd.wants=shell.service"
    " systemd.mask=e2scrub_reap.service"  # it runs only when idle, and so holds up the boot
)


class Failed(Exception):
    pass


class Guest:
    def __init__(self, port):
        self._port = port

    def sh(self, script, status=0):
        """Run a bash script that stops at its first failure, and return its output."""
        self._port.write(base64.b64encode(script.encode()) + b"\n")
        self._port.flush()
        if not (answer := self._port.readline()):
            raise SystemExit("The guest has stopped. See its console.log")
        code, _, encoded = answer.partition(b" ")
        output = base64.b64decode(encoded).decode(errors="replace").strip()
        if int(code) != status:
            raise Failed(f"{script}\ngave status {int(code)}, not {status}:\n{output}")
        return output

    def until(self, condition):
        self.sh(f"until {condition}; do ((SECONDS < 900)); sleep 2; done")


@contextmanager
def booted(kernel, initrd, image):
    ours, theirs = socket.socketpair()
    ours.settimeout(PATIENCE)
    command = [
        *("qemu-system-x86_64", "-accel", "tcg", "-nic", "none", "-m", "2048"),
        *("-display", "none", "-no-reboot", "-kernel", kernel, "-initrd", initrd),
        *("-append", KERNEL_OPTIONS),
        *("-drive", f"file={image},format=raw,if=virtio,cache=unsafe"),
        *("-serial", f"file:{image.with_name('console.log')}"),
        *("-chardev", f"socket,id=shell,fd={theirs.fileno()}", "-serial", "chardev:shell"),
    ]
    with theirs:
        qemu = subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()])
    with qemu, ours, ours.makefile("rwb") as port:
        try:
            if not any(line.endswith(b"ready\n") for line in port):
                raise SystemExit("The guest did not boot. See its console.log")
            yield Guest(port)
        finally:
            qemu.kill()
