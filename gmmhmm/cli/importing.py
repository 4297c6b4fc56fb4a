"""`gmmhmm import`"""

from dataclasses import replace

from omegaconf import DictConfig

from gmmhmm.cli import inputs, values
from gmmhmm.cli.summary import print_summary
from gmmhmm.jobs.lock import locked


def run(cfg: DictConfig) -> None:
    from gmmhmm.jobs.importing import store_imported
    from gmmhmm.jobs.run_folder import RunFolder

    word_settings = inputs.word_settings(cfg)
    converted = inputs.foreign_model(cfg)
    converted = converted._replace(model=replace(converted.model, word_settings=word_settings))
    out = values.out_folder(cfg, "import")
    with locked(out):
        folder = RunFolder(out, "import", inputs.files(cfg, "model", "lexicon", "mfcc_config", "phones"))
        report = store_imported(converted, folder)
    sizes = "{phones} phones, {pdfs:,} pdfs and {gaussians:,} Gaussians, with {words:,} words".format(**report.counts)
    print_summary(report, out, [f"Imported {sizes}.", *converted.notes, f"Model: {out / 'model'}"])
