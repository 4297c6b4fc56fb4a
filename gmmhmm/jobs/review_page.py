"""The review page's part in a run of `align`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from gmmhmm.align.alignment import Alignment
from gmmhmm.corpus.outcomes import Outcomes
from gmmhmm.corpus.records import Utterance
from gmmhmm.features.extraction import Source
from gmmhmm.jobs.corpus_job import CorpusJob
from gmmhmm.jobs.run_report import Report
from gmmhmm.report.review.page import page_text
from gmmhmm.search.compute import Compute

PAGE = "index.html"

PageAudio = Literal["auto", "all", "doubtful", "none"]  # which utterances the page has a copy of


class ReviewPage:
    def __init__(self, job: CorpusJob[Alignment, Any], audio: PageAudio) -> None:
        self._job = job
        self._audio = audio

    def unrecorded_files(self) -> Iterator[Path]:
        """The page of an earlier run whose ledger is lost."""
        yield self._job.out / PAGE

    def listen(
        self,
        utterances: Sequence[Utterance],
        align: Callable[[Sequence[Source]], Outcomes[Alignment]],
        compute: Compute,
    ) -> Outcomes[Alignment]:
        """What `align` makes of a group's utterances."""
        return align(utterances)

    def write(self, alignments: Mapping[Utterance, Alignment], report: Report[Any]) -> None:
        """Once every group is done."""
        self._job.files.write_text(self._job.out / PAGE, page_text(alignments))


def summary_lines(report: Report[Any], out: Path) -> list[str]:
    """Where the page is, unless someone else's file has its name."""
    is_foreign = any(item.file == PAGE and item.cause == "foreign" for item in report.kept)
    return [] if is_foreign else [f"To look and listen, open {out / PAGE} in a browser."]
