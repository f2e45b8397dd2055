"""Every setting, one section a file."""

from gapwatch.settings.root import Settings, load_settings, read_model_files

__all__ = ["Settings", "load_settings", "read_model_files"]
