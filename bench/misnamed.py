"""This module gives advice when a user asks for something well known that is not built in, such as `htdemucs`."""

import re
from collections.abc import Collection, Mapping

# Suites are named in any letter case, so this is no error.
PLAIN_SDR = (
    "--metrics SDR is the suite sdr: plain SDR over the whole track. "
    "For BSS Eval's SDR, with ISR, SIR and SAR, use --metrics bss, or bss4 for museval's."
)
_TOOLS = {
    "museval": "Use --metrics bss4 for its scores, which are BSS Eval v4. "
    "Add --engine museval to have museval compute them.",
    "mireval": "Use --metrics bss for its bss_eval_images, or --metrics bss-sources for its bss_eval_sources. "
    "Add --engine mir_eval to have mir_eval compute them.",
    "bsseval": "Use --metrics bss for BSS Eval v3 on images, bss-sources for v3 on sources, or bss4 for v4. "
    "Add --engine mir_eval (v3) or --engine museval (v4) to have that package compute them.",
    "fastbsseval": "Use --metrics bss-sources for its bss_eval_sources, or si-bss for the scale-invariant form.",
    "pythonpeass": "Use --metrics peass for its scores, or peass-ratios for the energy ratios alone. "
    "Add --engine python-peass to have that package compute them.",
    "msst": "Use --metrics mvsep for its bleedless, fullness and the like, or sdr for its SDR.",
}
_LISTENING = ("listeners", "listener", "listening", "ratings", "mushra")
_GAINS = {"gsdr": "bss", "gsir": "bss", "gsisdr": "si-sdr", "gnsdr": "bss-sources"}  # each with a suite that has it
_NEURAL = re.compile(
    r"demucs|spleeter|unmix|^x?umx|mdx|roformer|^scnet|^bsrnn|bandsplit|^uvr|waveunet|^d3net|tasnet|^bandit"
)


def algorithm(name: str, known: Collection[str]) -> str | None:
    """Return advice if `name` looks like a neural separator, such as Demucs, which is not built in. Else None."""
    if not _NEURAL.search(_plain(name)):
        return None
    users_models = [other for other in known if _NEURAL.search(_plain(other))]
    return (
        f"{name} is not built in: sepbench comes with no neural separator. "
        + (f"Did you mean your {' or '.join(users_models)}? " if users_models else "")
        + "Run it yourself, and score the folder that it writes:\n"
        "  bench score FOLDER --dataset PATH\n"
        "Or plug it in, as a function (--algos my.py:separate) or as a program in bench.toml. "
        "docs/your-model.md shows both, with recipes for Demucs, Open-Unmix and Spleeter."
    )


def suite(name: str, metrics: Mapping[str, Collection[str]]) -> str | None:
    """Return advice if `name` is a metric, a tool or a listening test, and not a suite. Otherwise return None.

    `metrics` maps each suite's name to the names of its metrics.
    """
    plain = _plain(name)
    if plain in map(_plain, metrics):  # a suite after all, but for its punctuation
        return None
    if having := [suite_name for suite_name, names in metrics.items() if plain in map(_plain, names)]:
        return (
            f"{name} is a metric, and --metrics takes suites of metrics. It is in {', '.join(having)}: "
            f"try --metrics {having[0]}. 'bench list metrics' describes each suite."
        )
    if plain in _GAINS:
        return f"{name} is a gain over the mixture, not a metric suite. Try --metrics {_GAINS[plain]} --improvement."
    if tool := _TOOLS.get(re.sub(r"(?<=bsseval)(v?[34]|images|sources)$", "", plain)):
        return f"{name} is a tool, not a metric suite. {tool}"
    if plain in _LISTENING:
        return "listeners' scores come from a listening test, and cannot be computed. See 'bench ratings --help'."
    return None


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())
