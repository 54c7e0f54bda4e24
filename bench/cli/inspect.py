"""`bench inspect`"""

from pathlib import Path

from typer import Exit

from bench.cli import options as o


def command(
    folders: o.Folders = None,
    dataset: o.Dataset = None,
    pattern: o.Pattern = None,
    tracks: o.Tracks = None,
    subset: o.Subset = None,
    targets: o.Targets = None,
    excerpt: o.Excerpt = None,
    align: o.Align = None,
    config: o.Config = None,
) -> None:
    """Show how a dataset and folders of estimates are read, without scoring.

    Exits 1 if a run would have failed cells.
    """
    flags = {key: value for key, value in locals().items() if key != "folders"}
    from bench import dataset as datasets
    from bench.adapters.finished import Folder
    from bench.cli import running
    from bench.runner.preflight import inventory, survey
    from bench.store import notices
    from bench.system.console import Console
    from bench.system.names import printable

    console, settings, problems = Console(), running.gather(flags), list[str]()
    named, wanted = settings.get("dataset", "demo"), survey.targets(settings.get("targets", ()))
    found = datasets.find(named, console, settings.get("stems"))
    chosen = survey.entries(
        found, settings.get("tracks", ()), settings.get("subset"), wanted, excerpt=settings.get("excerpt")
    )
    lines = list(inventory.tracks(found, chosen, problems))
    if named != "demo" and (root := Path(named).expanduser()).is_dir():
        lines += inventory.strays(root.absolute(), found)
    print(printable("\n".join(lines), keep="\n"))
    problems += [f"no track has a stem for {name}" for name in survey.unknown_targets(chosen, wanted)]
    names = [entry.name for entry in found.entries]
    for text in folders or []:
        folder = Folder.labelled(text, settings.get("pattern")).bound(names, survey.stems(found), wanted)
        print(printable("\n".join(inventory.estimates(folder, chosen)), keep="\n"))
        failing = survey.estimates(folder, chosen, align=bool(settings.get("align")))
        problems += notices.lines(failing)
    print(printable("\n- ".join(["\nProblems:", *problems]), keep="\n") if problems else "\nNo problems found.")
    if problems:
        raise Exit(1)
