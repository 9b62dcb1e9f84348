"""Reading the files that people have: networks, sheets of people and logs of past rounds.

`tables` turns a file into cells of text. Then `detect` makes a `spec` of how to read them, `parse` obeys it, and
`check` questions the result. `networks`, `log` and `people` take a file through those steps. Every failure is an
`InputError`.
"""

from nrmab_envs.reading.details import Details
from nrmab_envs.reading.direction import oriented, oriented_instance
from nrmab_envs.reading.findings import Finding, ReadingWarning
from nrmab_envs.reading.log import Log, read_log
from nrmab_envs.reading.networks import Reading, read_graph, read_network
from nrmab_envs.reading.options import ReadOptions, RecordOptions
from nrmab_envs.reading.people import People, read_people

__all__ = [
    "Details",
    "Finding",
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
