"""Reading the files that people have: networks, sheets of people and logs of past rounds.

`source` turns a path into text, `splitting` and `workbook` turn that into a `Table`, and `cells` gives its columns a
meaning. The readers are built on those. Every failure is an `InputError`.
"""

from nrmab_envs.reading.details import Details
from nrmab_envs.reading.direction import oriented, oriented_instance
from nrmab_envs.reading.doubts import ReadingWarning
from nrmab_envs.reading.graph import Reading, read_graph, read_network
from nrmab_envs.reading.log import Log, read_log
from nrmab_envs.reading.options import FORMATS, ReadOptions
from nrmab_envs.reading.people import People, read_people
from nrmab_envs.reading.records import RecordOptions

__all__ = [
    "FORMATS",
    "Details",
    "Log",
    "People",
    "ReadOptions",
    "Reading",
    "ReadingWarning",
    "RecordOptions",
    "oriented",
    "oriented_instance",
    "read_graph",
    "read_log",
    "read_network",
    "read_people",
]
