"""`irsctl ports`."""

from irsctl.cli.options import JsonOption


def command(as_json: JsonOption = False) -> None:
    """List the attached boards and instruments. No port is opened."""
    from dataclasses import asdict

    from irsctl.cli.output import print_json, warn
    from irsctl.config.attached import attached_ports
    from irsctl.files.text import printable

    ports = attached_ports()
    if as_json:
        print_json({"ports": [asdict(port) for port in ports]})
        return
    for port in ports:
        print(printable(f"{port.port}  {port.product or ''}".rstrip()))
        facts = {
            "likely driver": port.driver,
            "USB id": port.usb_id,
            "usb_serial": port.usb_serial,
            "stable name": port.stable_port,
        }
        for name, value in facts.items():
            if value:
                print(printable(f"  {name:<15}{value}"))
        if port.usb_id and not port.accessible:
            warn(f"no permission to open {port.port}. Join the group that owns it (dialout).")
    if not any(port.usb_id for port in ports):
        print("No USB serial device is attached. Is it plugged in, with a cable that carries data?")
