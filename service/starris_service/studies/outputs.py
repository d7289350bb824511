"""Writes a study's tables and figure, under names that no other study in the folder has."""

from pathlib import Path

from starris.files.storage import replacing
from starris_service.studies import table
from starris_service.studies.design import Study
from starris_service.studies.journal import describe, stem_of
from starris_service.studies.result import StudyResult


def write(result: StudyResult, folder: Path) -> tuple[Path, ...]:
    """Returns the table of means, that of differences, and the figure. The settings go beside them."""
    stem = _free_stem(result.study, folder)
    texts = {
        ".json": describe(result.study.settings),
        ".csv": table.means_csv(result),
        "-differences.csv": table.differences_csv(result),
    }
    for ending, text in texts.items():
        with replacing(folder / f"{stem}{ending}") as stream:
            stream.write(text.encode())
    with replacing(folder / f"{stem}.png") as stream:
        result.figure().savefig(stream, format="png", dpi=100)
    return tuple(folder / f"{stem}{ending}" for ending in (".csv", "-differences.csv", ".png"))


def _free_stem(study: Study, folder: Path) -> str:
    """The first settings to finish in a folder keep the short name. Any others add their hash."""
    short, full = f"{study.name}-{study.method}", stem_of(study)
    if (folder / f"{full}.csv").exists():
        return full
    if not (folder / f"{short}.csv").exists():
        return short
    if (settings := folder / f"{short}.json").exists():
        return short if settings.read_bytes() == describe(study.settings).encode() else full
    # A table without its settings can only be this study's if no other has a journal here.
    return short if all(path.name.startswith(full) for path in folder.glob(f"{short}-*.jsonl")) else full
