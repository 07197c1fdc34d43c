"""The manual's page of state diagrams. `make docs` writes it."""

from __future__ import annotations

from collections import defaultdict

from gateway.circulation import machines
from gateway.circulation.machines import Machine, Rule

_INTRODUCTION = """\
# State machines

A transaction is one request, and its state says how far it has come. This page shows which events
lead from one state to the next. The first three types are INN-Reach's. The others come
from the Shared Collection Service Bus (SCSB), or through Voyager's web services (vxws).

`make docs` draws the page from the tables in `gateway/circulation/machines.py`.

"In" is a call that we receive, "out" one that we send, and "local" has no message. A condition
stands in brackets. Each diagram shows the changes of state, and the table below it has every
rule. The first row that matches wins, and an event with no row is refused.
"""
_MACHINES = {
    "Lending (ITEM)": machines.LENDING,
    "Borrowing (PATRON)": machines.BORROWING,
    "Local holds (LOCAL)": machines.LOCAL_HOLD,
    "SCSB and vxws holds (HOLD, RECALL)": machines.DIRECT_HOLD,
    "Other SCSB writes (CANCEL_HOLD, CHECKOUT, CHECKIN, CREATE_RECORD)": machines.DIRECT_WRITE,
}


def page() -> str:
    sections = (
        f"\n## {title}\n\n{_diagram(machine)}\n\n{_table(machine)}\n"
        for title, machine in _MACHINES.items()
    )
    return _INTRODUCTION + "".join(sections)


def _label(rule: Rule) -> str:
    when = f" [{rule.when.label}]" if rule.when else ""
    return f"{rule.event} ({rule.direction}){when}" + (f" then {rule.then}" if rule.then else "")


def _diagram(machine: Machine) -> str:
    arrows = defaultdict(list)
    for rule in machine.rules:
        origins = [state or "[*]" for state in rule.states if state != rule.to]
        for origin in origins if len(origins) <= 4 else ["several"]:
            if rule.to:
                arrows[origin, rule.to].append(_label(rule))
    lines = [f"{a} --> {b}: {', '.join(labels)}" for (a, b), labels in arrows.items()]
    if any(origin == "several" for origin, _ in arrows):
        lines.insert(0, 'state "several states, listed below" as several')
    lines += [f"{state} --> [*]" for state in machine.terminal]
    return "\n".join(["```mermaid", "stateDiagram-v2", *(f"    {line}" for line in lines), "```"])


def _table(machine: Machine) -> str:
    rows = ["| Event | From | To |", "|---|---|---|"]
    for rule in machine.rules:
        origins = ", ".join(state or "(new)" for state in rule.states)
        rows.append(f"| {_label(rule)} | {origins} | {rule.to or 'unchanged'} |")
    return "\n".join(rows)


if __name__ == "__main__":
    print(page(), end="")
