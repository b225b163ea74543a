# SPDX-License-Identifier: GPL-2.0
"""`make shell`: a prompt in the guest, with the module at hand."""

import shlex

from . import guest, module, stress
from .machine import realtime_accel
from .request import Request

GREETING = """
The module is not loaded yet. For one run:
  {load}; finish report; cat /out/report
/functions.sh has the other helpers. "exit" ends the guest, and so does Ctrl-A x.
"""


def run(request: Request, parameters: dict[str, str]) -> None:
    machine = request.machine(realtime_accel(request.arch, request.flavour))
    load = guest.load_command(stress.with_defaults(machine, parameters))
    script = [
        f"echo {shlex.quote(GREETING.format(load=load))}",
        # cttyhack gives the shell a controlling terminal, so that Ctrl-C works.
        "ENV=/functions.sh setsid cttyhack sh -i || true",
        "reboot -f",
    ]
    files = module.files(machine.kernel, stress.has_fault(parameters), c_patch=request.c_source)
    guest.interact(machine, files, "\n".join(script))
