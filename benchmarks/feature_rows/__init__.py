"""The rows that features.py prints, in a module for each subject. They keep their files in its folder."""
