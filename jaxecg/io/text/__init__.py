"""Text files, as devices, spreadsheets and scripts write them."""

from jaxecg.io.text.reader import open_record

__all__ = ["open_record"]
