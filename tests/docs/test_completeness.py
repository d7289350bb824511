import importlib
import pkgutil
import re
from itertools import pairwise

import pytest

from manual import ROOT, tokens
from released.public_surface import MODULES
from starris.model.fields import PROBLEM_FIELDS


def names_in_tables(page):
    """For each table, the code in its first column."""
    tables = []
    for before, (opening, cell) in zip(tokens(page), pairwise(tokens(page)[1:]), strict=False):
        if before.type == "table_open":
            tables.append(set())
        if before.type == "tr_open" and opening.type == "td_open":
            tables[-1] |= {child.content for child in cell.children if child.type == "code_inline"}
    return tables


def test_one_table_has_all_of_a_problems_fields():
    assert not min((PROBLEM_FIELDS.keys() - names for names in names_in_tables("docs/problem.md")), key=len)


@pytest.mark.parametrize("module_name", MODULES)
def test_the_reference_has_every_public_name(module_name):
    text = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    listed = {id(pkgutil.resolve_name(name)) for name in re.findall(r"^::: (\S+)", text, re.MULTILINE)}
    module = importlib.import_module(module_name)
    assert not [name for name in module.__all__ if id(getattr(module, name)) not in listed]
