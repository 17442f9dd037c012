"""The HTML report of a fit."""

from collections.abc import Sequence
from html import escape

from sparsevote.common.ledger import Entry
from sparsevote.common.result import Result
from sparsevote.summary import summary_text


def render_report(result: Result, ledger: Sequence[Entry]) -> str:
    return f'<!doctype html><meta charset="utf-8"><pre>{escape(summary_text(result, ledger))}</pre>'
