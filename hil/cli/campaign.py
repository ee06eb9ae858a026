"""Throw seeded faults and leaks at a real daemon, and check that no alarm is lost or out of order.

The faults are kill -9, broker restarts, cut connections, links that go dead, unplugs and garbage. The daemon, its
broker and its pseudo-terminal are the campaign's own. Allow about a second for each fault.

    plumeline-hil campaign --faults 200 --seed 7
"""

import argparse

from gateway.errors import InputError
from hil.endurance.campaign import Campaign, open_campaign
from hil.endurance.progress import progress_bar
from hil.rig.waiting import RigError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--faults", type=int, default=20, metavar="N", help="at least this many (default: 20)")
    parser.add_argument("--seed", type=int, default=1, help="fixes the order of leaks and faults (default: 1)")


def run(args: argparse.Namespace) -> int:
    if args.faults < 1:
        raise InputError(f"--faults {args.faults}: expected 1 or more")
    stopped = []
    with open_campaign(args.seed) as campaign:
        try:
            with progress_bar("faults") as progress:
                while campaign.faults.total() < args.faults:
                    campaign.leak()
                    progress(campaign.faults.total() / args.faults)
            campaign.settle()
        except RigError as error:
            stopped.append(f"stopped early, so what was still queued counts as lost: {error}")
        failures = stopped + _report(campaign)
        if failures:
            print("The daemon's last words:", *campaign.site.daemon_log.splitlines()[-20:], sep="\n  ")
    print(*failures, f"{'FAIL' if failures else 'PASS'}  seed {args.seed}", sep="\n")
    return 1 if failures else 0


def _report(campaign: Campaign) -> list[str]:
    """Prints the figures, and gives the breaches."""
    audit, releases = campaign.audit(), campaign.releases
    print(f"faults    {campaign.faults.total()}: {', '.join(f'{n} {kind}' for kind, n in campaign.faults.items())}")
    print(f"          {campaign.kills_in_outage} of the kills came during an outage")
    print(f"leaks     {len(releases)}, of which {sum(one.in_outage for one in releases)} came and went in an outage")
    print(f"messages  {audit.messages}, and {audit.repeats} repeats")
    print(f"alarms    {len(audit.lost)} lost, {len(audit.out_of_order)} out of order, {len(audit.wrong)} wrong")
    return audit.breaches
