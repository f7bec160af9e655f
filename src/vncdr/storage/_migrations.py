"""Brings what older format versions stored into today's form."""

from dataclasses import replace
from typing import Any

import numpy as np

from vncdr._typing import Array
from vncdr.inference._data import Table
from vncdr.storage._envelope import pack_array, unpack_array


def upgraded_plan(stored: dict[str, Any]) -> dict[str, Any]:
    if "turns" not in stored:  # version 1 has one variant for each level, and twirls in pairs
        stored = stored | {
            "variants": [variant | {"twirls": ""} for variant in stored["variants"]],
            "turns": [[index] for index in range(len(stored["variants"]))],
            "copy_width": 2 if stored["twirled"] else 1,
        }
    if "starts" in stored:
        return stored
    # Up to version 3, all of the target's sets have one size, and all training sets have one.
    size, copies, rows = stored["copy_width"], stored["num_targets"], stored["rows"]["shape"][0]
    width = size if stored.get("lessons") else 2 if stored["twirled"] else 1
    stored = stored | {"starts": [*range(0, copies, size), *range(copies, rows, width)]}
    return stored | _from_lessons(stored) if stored.get("lessons") else stored


def upgraded_table(table: Table, plan: dict[str, Any]) -> Table:
    """A model's training values, given its plan as it was stored."""
    if plan.get("lessons"):
        return table.changed(lambda x: _by_rank(x[..., 0], plan).transpose(0, 2, 1))
    if table.joint is not None and table.joint.ndim == 3:  # it had no axis for the groups
        return replace(table, joint=table.joint[:, :, None])
    return table


def _from_lessons(plan: dict[str, Any]) -> dict[str, Any]:
    """A plan by groups listed each term of each training circuit, and the twirls that it shared."""
    lessons, size, signs = plan["lessons"], plan["copy_width"], unpack_array(plan["signs"])
    shared = size * unpack_array(lessons["twirls"]).astype(int)[:, None] + np.arange(size)
    places = np.nan_to_num(_by_rank(unpack_array(lessons["paths"]), plan), nan=-1).clip(-1)
    return {
        "signs": pack_array(np.vstack([signs, signs[shared.ravel()]])),
        "exact": pack_array(_by_rank(unpack_array(lessons["exact"]), plan)),
        "training_paths": {"places": pack_array(places), "exposures": lessons["exposures"]},
    }


def _by_rank(entries: Array, plan: dict[str, Any]) -> Array:
    """Circuits × terms, in which a term's i-th entry has the row i."""
    terms = unpack_array(plan["lessons"]["terms"]).astype(int)
    order, ranks = np.argsort(terms, kind="stable"), np.empty(len(terms), int)
    ranks[order] = np.arange(len(terms)) - np.searchsorted(terms[order], terms[order])
    table = np.full((ranks.max() + 1, plan["known"]["shape"][0], *entries.shape[1:]), np.nan)
    table[ranks, terms] = entries
    return table
