"""`gmmhmm doctor`"""

from functools import partial

from omegaconf import DictConfig

from gmmhmm.errors import UserError
from gmmhmm.runtime.checkup.sections import Checkup

_DAY_SECONDS = 86400


def run(cfg: DictConfig) -> None:
    if not 0 < cfg.timeout <= _DAY_SECONDS:
        raise UserError("timeout must be a number of seconds above 0, and at most a day.")
    checkup = Checkup(show=partial(print, flush=True), timeout=cfg.timeout)
    checkup.run(timing=cfg.timing)
    if checkup.failures:
        raise UserError(f"{len(checkup.failures)} check(s) failed. {'; '.join(checkup.failures)}.")
    print("Every check passed.")
