import socket
import threading
from contextlib import closing, suppress
from types import SimpleNamespace

import pytest
import serial
from serial import rfc2217

from irsctl.errors import DeviceError
from irsctl_drivers import serial_finder
from irsctl_drivers.serial_link import NoReply, SerialLink, SerialSettings
from irsctl_sim.emulators.streams import PtyEmulator
from wire_kit import Scripted, running


def link_to(port, **keys):
    return closing(SerialLink(SerialSettings(port=str(port), **{"timeout_s": 30, **keys})))


def echo(folder, prefix=b""):
    return running(PtyEmulator(Scripted(lambda data: prefix + data), folder, {}))


def ask(link, line=b"hello\n"):
    link.write(line)
    return link.read_until(b"\n", "hello")


def test_part_of_a_line_is_never_returned(tmp_path):
    with echo(tmp_path) as peer, link_to(peer.port) as link:
        link.open()
        link.write(b"one\ntw")
        assert link.read_until(b"\n", "one") == b"one\n"
        with pytest.raises(NoReply, match="only part of a reply to two"):
            link.read_until(b"\n", "two", 0.02)
        with pytest.raises(NoReply, match=r"no reply to three in 0\.02 s"):
            link.read_exactly(1, "three", 0.02)
        assert ask(link) == b"hello\n"


def test_a_second_user_is_refused_until_the_first_lets_go(tmp_path):
    with echo(tmp_path) as peer, link_to(peer.port) as first, link_to(peer.port) as second:
        first.open()
        with pytest.raises(DeviceError, match="in use by another program"):
            second.open()
        assert ask(first) == b"hello\n"
        first.close()
        second.open()


@pytest.mark.parametrize("use", [ask, SerialLink.drain])
def test_an_unplugged_port_is_a_device_error(tmp_path, use):
    with echo(tmp_path) as peer, link_to(peer.port) as link:
        link.open()
        peer.unplug()
        with pytest.raises(DeviceError, match="unplugged"):
            use(link)
        with pytest.raises(DeviceError, match="unplugged"):
            link.open()


def test_what_is_no_port_is_named(tmp_path):
    (tmp_path / "file").write_text("kept")
    for port in (tmp_path / "absent", tmp_path / "file", tmp_path, "nonsense://x", "socket://"):
        with link_to(port) as link, pytest.raises(DeviceError, match="port"):
            link.open()
    assert (tmp_path / "file").read_text() == "kept"


def test_a_babbling_device_cannot_hold_the_caller(tmp_path):
    model = Scripted(None)
    model.receive = lambda data: iter(lambda: (peer.plugged and b"x" * 64) or None, None)
    with (
        running(PtyEmulator(model, tmp_path, {})) as peer,
        link_to(peer.port, timeout_s=0.05) as link,
    ):
        link.open()
        with pytest.raises(NoReply):
            ask(link)
        link.drain(0.02)


def test_an_adapter_is_followed_by_its_usb_serial_number(tmp_path, monkeypatch):
    # A pty has no USB descriptors, so the system's list of adapters is what stands in here.
    with echo(tmp_path, b"A") as a, echo(tmp_path, b"B") as b, link_to(a.port) as link:

        def adapters():
            plugged = [(peer, name) for peer, name in ((a, "A1"), (b, "B2")) if peer.plugged]
            return [SimpleNamespace(device=str(p.port), serial_number=n) for p, n in plugged]

        monkeypatch.setattr(serial_finder.list_ports, "comports", adapters)
        link.open()
        a.unplug()
        b.unplug()
        b.replug(rename=True)
        assert str(b.port) == link.settings.port
        with pytest.raises(DeviceError, match="serial number A1"):
            link.open()
        a.replug()
        link.open()
        assert ask(link) == b"Ahello\n"
        with link_to("", usb_serial="B2") as by_number:
            by_number.open()
            assert ask(by_number) == b"Bhello\n"


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial.rfc2217")
def test_an_rfc2217_url():
    def serve(listener):
        connection, _ = listener.accept()
        with connection, suppress(OSError):
            writer = SimpleNamespace(write=connection.sendall)
            manager = rfc2217.PortManager(serial.serial_for_url("loop://"), writer)
            while data := connection.recv(1024):
                connection.sendall(b"".join(manager.filter(data)))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, args=(listener,), daemon=True).start()
        with link_to(f"rfc2217://127.0.0.1:{listener.getsockname()[1]}") as link:
            link.open()
            assert link.drain() == b""
            assert ask(link) == b"hello\n"
