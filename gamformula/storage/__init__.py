"""A model's parts to a file and back.

`records` names what is stored, `codec` turns it into JSON and arrays, `archive` is the zip, and
`probes` are the predictions that loading checks. `files` puts them together.
"""

from gamformula.storage.files import Place, load, save
from gamformula.storage.record import Record

__all__ = ["Place", "Record", "load", "save"]
