"""Problem and solution files. See docs/files.md."""

from starris.files.records import load_problem, load_solution, save_problem, save_solution
from starris.files.state_table import load_states

__all__ = ["load_problem", "load_solution", "load_states", "save_problem", "save_solution"]
