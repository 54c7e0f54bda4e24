"""The options that commands share. None means that a flag is absent, so bench.toml may set it."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Dataset = Annotated[
    str | None,
    Option(
        metavar="NAME|PATH",
        help='The true stems: a dataset\'s name, a folder, a pattern such as "songs/{track}_{stem}.wav", or a CSV '
        "manifest. [default: demo]",
    ),
]
Metrics = Annotated[
    list[str] | None,
    Option(
        metavar="SUITE,...",
        help="Which sets of metrics to compute, such as bss4,si-sdr. See 'bench list metrics'. [default: bss]",
    ),
]
Engine = Annotated[
    str | None,
    Option(metavar="NAME", help="Have museval, mir_eval or python-peass compute the scores, in place of our code."),
]
Tracks = Annotated[
    list[str] | None, Option(metavar="GLOB", help="Only the tracks whose names match; * is any text. May be repeated.")
]
Subset = Annotated[str | None, Option(metavar="train|valid|test", help="Only this part of the dataset.")]
Targets = Annotated[
    list[str] | None,
    Option(
        metavar="TARGET,...",
        help="What to score, such as vocals,accompaniment. 'stems' stands for vocals,drums,bass,other. "
        "[default: all that were estimated]",
    ),
]
Excerpt = Annotated[str | None, Option(metavar="START:DURATION", help="Only this part of each track, in seconds.")]
Improvement = Annotated[
    bool | None,
    Option(
        "--improvement/--no-improvement",
        help="Add gSDR and gSIR: how far SDR and SIR are above those of the unseparated mixture.",
    ),
]
Aggregate = Annotated[
    str | None, Option(metavar="mean|median", help="How to average over tracks. [default: median for bss4, else mean]")
]
Name = Annotated[
    str | None,
    Option(metavar="RUN", help="Write results/RUN and reports/RUN. [default: the dataset's or paper's name]"),
]
Jobs = Annotated[
    int | None, Option(metavar="N", help="How many tracks to work on at once. [default: what cores and memory allow]")
]
Threads = Annotated[int | None, Option(metavar="N", help="BLAS and OpenMP threads in each job. [default: 1]")]
Timeout = Annotated[float | None, Option(metavar="SECONDS", help="Fail a separation that takes longer.")]
Force = Annotated[bool | None, Option("--force/--no-force", help="Compute again what the cache already has.")]
SaveAudio = Annotated[
    bool | None, Option("--save-audio/--no-save-audio", help="Keep the separated audio, to hear it in report.html.")
]
TrustCache = Annotated[
    bool | None,
    Option(
        "--trust-cache/--no-trust-cache",
        help="Use your model's cached scores unchecked. Otherwise one track is separated again, to see that the "
        "model has not changed.",
    ),
]
Scheduler = Annotated[
    str | None,
    Option(
        metavar="ADDRESS|inline",
        help="Run on the Dask cluster at ADDRESS, which needs sepbench[dask]; or with 'inline', in this process, "
        "for a debugger. [default: local processes]",
    ),
]
Config = Annotated[
    Path | None,
    Option(
        metavar="FILE", help="A TOML file of settings, and of programs to run as algorithms. [default: ./bench.toml]"
    ),
]
Other = Annotated[
    list[str] | None,
    Option(
        metavar="[LABEL=]stem|rest",
        help="What a system's output named 'other' holds: the dataset's stem of that name, or all the rest of the "
        "song. LABEL= says so for one system only. [default: judged from its audio]",
    ),
]
Pair = Annotated[
    list[str] | None,
    Option(
        metavar="[LABEL:]OUTPUT=STEM",
        help="Score a system's OUTPUT against the dataset's STEM, as in vocals=lead_vocals. Join several names "
        "with +. LABEL: says so for one system only. May be repeated.",
    ),
]
Permute = Annotated[
    bool | None,
    Option(
        "--permute/--no-permute",
        help="On each track, match outputs to stems by their audio and not their names, as for two singers.",
    ),
]
Folders = Annotated[
    list[str] | None,
    Argument(
        metavar="[DIR]...",
        help="Folders of separated audio, one for each system, as the separator wrote them; or patterns such as "
        '"out/{track}_{stem}.wav", or CSV manifests. '
        "LABEL=DIR gives a system its name in the tables.",
    ),
]
Pattern = Annotated[
    list[str] | None,
    Option(
        metavar="TEXT",
        help='How the separated files are named, as in "{track}_{stem}_v2" or "{track}/{system}_{stem}"; '
        "* is any text. Give one for all folders, or one for each. [default: guessed]",
    ),
]
Align = Annotated[
    bool | None, Option("--align/--no-align", help="Remove a constant delay, of up to 0.5 s, from each estimate.")
]
Sort = Annotated[
    str | None,
    Option(
        metavar="TARGET[:METRIC]",
        help="Rank the systems by this target, by the 'mean' of the four stems, or by 'name'. [default: vocals]",
    ),
]
Runs = Annotated[
    list[Path],
    Argument(metavar="RUN...", help="Stored runs, such as results/demo or just demo; or folders of museval's JSON."),
]
ChosenAlgos = Annotated[
    list[str] | None, Option(metavar="SYSTEM,...", help="Only these systems, in this order; * is any text.")
]
ChosenTargets = Annotated[
    list[str] | None, Option(metavar="TARGET,...", help="Only these targets, such as vocals,drums, in this order.")
]
ChosenMetrics = Annotated[
    list[str] | None,
    Option(
        metavar="METRIC,...",
        help="Only these metrics: SDR is that of every suite, bss4:SIR that of one, and bss4 all of "
        "that suite. cSDR and uSDR are the SDRs of bss4 and sdr.",
    ),
]
Group = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=A,B",
        help="Show systems A and B, such as a model's seeds, as one row NAME with their mean ± standard "
        "deviation. May be repeated.",
    ),
]
Against = Annotated[
    str | None,
    Option(metavar="SYSTEM", help="Test each other system against this one, and mark significant differences."),
]
Published = Annotated[
    bool, Option("--published", help="Add published results as rows. The run must be of MUSDB18's test songs.")
]
Credit = Annotated[
    list[str] | None, Option(metavar="TEXT", help="A recording's credit and terms, to go with it. May be repeated.")
]
Full = Annotated[
    bool | None, Option("--full", help="Print every track's table and every metric, however many there are.")
]
