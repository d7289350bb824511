"""Problem and solution files. See docs/files.md."""

from starris.files.records import load_problem, load_solution, save_problem, save_solution

__all__ = ["load_problem", "load_solution", "save_problem", "save_solution"]
