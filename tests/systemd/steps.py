"""What an administrator does in the guest. The commands are read from the manual itself."""

import json
import re

CONFIG = "/etc/sip2-gateway/gateway.toml"
JOURNAL = "journalctl --sync; journalctl --quiet -t sip2-gateway -o cat"
ILS = """
import asyncio
from gateway.sandbox import Library, SandboxSip2
async def main():
    await SandboxSip2(Library(invent=True)).start(6101)
    await asyncio.Future()
asyncio.run(main())
"""


def follow(guest, heading, block=0, tree="today"):
    page = guest.sh(f"cat $(grep -rlx '## {heading}' /root/{tree}/docs)")
    section = page.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    script = re.findall(r"```sh\n(.*?)```", section, re.DOTALL)[block]
    return guest.sh(f"cd /root/{tree}\n{script}")


def show(guest, name):
    return guest.sh(f"systemctl show --value -p {name} sip2-gateway")


def hold(guest, item, port=8080):
    key = rf"""$(sed -n 's/^api_keys = \["\([^"]*\).*/\1/p' {CONFIG})"""
    body = {"itemBarcodes": [item], "patronIdentifier": "21", "itemOwningInstitution": "MAIN"}
    answer = guest.sh(
        f"curl -sS --fail-with-body -H \"api_key: {key}\" --json '{json.dumps(body)}'"
        f" http://127.0.0.1:{port}/requestItem/holdItem"
    )
    assert json.loads(answer)["success"], answer


def stored(guest):
    return set(re.findall(r"BOOK\d", guest.sh("sip2-gateway-admin transactions list --json")))


def configure(guest, tree, password):
    follow(guest, "3. Configure", tree=tree)
    guest.sh(
        f"""sed -i 's/^password = "CHANGE-ME".*/password = {password}\\ntimeout = 60/' {CONFIG}"""
    )
    guest.sh(f"systemd-run --collect --unit ils /opt/sip2-gateway/bin/python -c '{ILS}'")
    guest.until("(exec 3<>/dev/tcp/127.0.0.1/6101)")


def restarted(guest, how):
    before = show(guest, "MainPID")
    guest.sh(f"kill -{how} {before}")
    guest.until(
        f"[[ $(systemctl show --value -p MainPID sip2-gateway) != {before} ]]"
        " && systemctl is-active sip2-gateway"
    )


# A new installation


def the_program_installs_and_passes_its_demo(guest):
    assert "Every step of the tour held" in follow(guest, "1. Install the program")


def a_missing_group_is_explained(guest):
    follow(guest, "2. Install the service")
    guest.sh("groupdel sip2-gateway-config")
    assert "groupadd --system" in guest.sh("sip2-gateway-admin --version", status=216)
    follow(guest, "2. Install the service")


def it_starts_with_a_credential_and_places_a_hold(guest):
    configure(guest, "today", '{ credential = "ils-password" }')
    follow(guest, "Credentials")
    guest.sh("echo ils-password >/etc/credstore/sip2-gateway.ils-password")
    follow(guest, "4. Check and start")
    hold(guest, "BOOK1")
    assert guest.sh(f"stat -c %U /proc/{show(guest, 'MainPID')}") == "sip2-gateway"
    guest.sh("test -f /var/lib/private/sip2-gateway/gateway.db")


def a_reload_takes_a_new_key_and_survives_a_bad_file(guest):
    before = show(guest, "MainPID")
    guest.sh(f"""sed -i 's/^api_keys = .*/api_keys = ["a-new-key-0123456789"]/' {CONFIG}""")
    follow(guest, "Reloading")
    guest.until(f"{JOURNAL} | grep reloaded")
    guest.sh(f"echo '[' >>{CONFIG}; systemctl reload sip2-gateway")
    guest.until("systemctl show -p StatusText sip2-gateway | grep 'old settings'")
    hold(guest, "BOOK2")
    guest.sh(f"sed -i '$d' {CONFIG}")
    assert show(guest, "MainPID") == before


def the_journal_knows_the_name_and_the_priorities(guest):
    guest.sh("curl -s -H 'Authorization: Bearer wrong' 127.0.0.1:8080/staff/api/transactions")
    guest.until(f"{JOURNAL} -p warning..warning | grep 'failed login'")
    for priority, level in (6, "info"), (4, "warning"), (3, "error"):
        lines = guest.sh(f"{JOURNAL} -p {priority}..{priority}")
        assert {json.loads(line)["level"] for line in lines.splitlines()} == {level}, lines
    assert "a-new-key" not in guest.sh(JOURNAL)


def a_failed_start_is_an_error_in_the_journal(guest):
    guest.sh(f"systemctl stop sip2-gateway; echo 'mistake = 1' >>{CONFIG}")
    assert show(guest, "Result") == "success"
    guest.sh("systemctl start sip2-gateway", status=1)
    guest.sh(f"sed -i '$d' {CONFIG}")
    assert "mistake" in guest.sh(f"{JOURNAL} -p err")
    guest.until("systemctl is-active sip2-gateway")


def a_kill_is_followed_by_a_restart_and_loses_nothing(guest):
    restarted(guest, "KILL")
    assert stored(guest) == {"BOOK1", "BOOK2"}


def the_watchdog_restarts_a_hung_daemon(guest):
    restarted(guest, "STOP")
    assert "Watchdog timeout" in guest.sh("journalctl -u sip2-gateway -o cat")
    assert "most recent call first" in guest.sh(f"{JOURNAL} -p err")
    hold(guest, "BOOK3")


def a_backup_is_taken_and_restored(guest):
    guest.sh(r"printf 'id,barcode\ni1,BOOK1\n' >/root/today/items.csv")
    follow(guest, "Running commands")
    hold(guest, "BOOK4")
    follow(guest, "Restoring a backup")
    assert stored(guest) == {"BOOK1", "BOOK2", "BOOK3"}


def a_socket_keeps_a_caller_waiting_and_its_port_can_change(guest):
    follow(guest, "Socket units")
    guest.sh("systemctl stop sip2-gateway")
    hold(guest, "BOOK5")
    guest.sh(  # as `systemctl edit` does
        "mkdir /etc/systemd/system/sip2-gateway-http.socket.d; cd $_\n"
        r"printf '[Socket]\nListenStream=\nListenStream=127.0.0.1:81\n' >override.conf"
        "\nsystemctl daemon-reload"
    )
    follow(guest, "Socket units", 1)
    hold(guest, "BOOK6", port=81)
    guest.sh("curl -s 127.0.0.1:8080/readyz", status=7)  # refused


def uninstalling_leaves_nothing(guest):
    follow(guest, "Uninstalling")
    guest.sh("test -f /var/lib/private/sip2-gateway/gateway.db")
    follow(guest, "Uninstalling", 1)
    guest.sh("systemctl stop ils")
    left = guest.sh("find /etc /opt /usr/local /var/lib -name 'sip2-gateway*'")
    assert not left, left
    guest.sh("grep sip2-gateway /etc/group", status=1)


# An upgrade


def the_release_serves_by_its_own_manual(guest):
    guest.sh("mv -T /root/released-program /opt/sip2-gateway")
    follow(guest, "2. Install the service", tree="release")
    configure(guest, "release", '"ils-password"')
    follow(guest, "4. Check and start", tree="release")
    follow(guest, "Socket units", tree="release")
    hold(guest, "BOOK7")


def an_upgrade_keeps_the_store_and_the_configuration(guest):
    assert show(guest, "SyslogIdentifier") == ""
    follow(guest, "Upgrading")
    assert "older store format" in guest.sh("sip2-gateway-admin check")
    guest.sh("systemctl start sip2-gateway-http.socket; systemctl start sip2-gateway")
    assert "older store format" not in guest.sh("sip2-gateway-admin check")
    hold(guest, "BOOK8")
    assert stored(guest) == {"BOOK7", "BOOK8"}
    assert show(guest, "SyslogIdentifier") == "sip2-gateway"


PARTS = {
    "install": (
        the_program_installs_and_passes_its_demo,
        a_missing_group_is_explained,
        it_starts_with_a_credential_and_places_a_hold,
        a_reload_takes_a_new_key_and_survives_a_bad_file,
        the_journal_knows_the_name_and_the_priorities,
        a_failed_start_is_an_error_in_the_journal,
        a_kill_is_followed_by_a_restart_and_loses_nothing,
        the_watchdog_restarts_a_hung_daemon,
        a_backup_is_taken_and_restored,
        a_socket_keeps_a_caller_waiting_and_its_port_can_change,
        uninstalling_leaves_nothing,
    ),
    "upgrade": (
        the_release_serves_by_its_own_manual,
        an_upgrade_keeps_the_store_and_the_configuration,
    ),
}
