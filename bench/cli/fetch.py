from typing import Annotated

from typer import Argument


def command(
    name: Annotated[str, Argument(metavar="NAME", help="sisec2011 or musdb18-7; see 'bench list datasets'.")],
) -> None:
    """Download a dataset into the cache, and print its folder.

    Set the environment variable BENCH_CACHE to keep the cache in another folder. Set BENCH_MIRROR to a URL to
    download every file from there, by its name.
    """
    from bench import dataset
    from bench.errors import unknown
    from bench.system.console import Console

    console = Console()
    fetchers = {known.lower(): data.fetch for known, data in dataset.available(console.warn).items() if data.fetch}
    if name.lower() not in fetchers:
        raise unknown("downloadable dataset", name, fetchers)
    print(fetchers[name.lower()](console))
