"""Telling a file's format by how it starts. Extensions say too little: .txt and .dat stand for anything."""

import re
from collections.abc import Collection

from nrmab_envs.errors import InputError

_CONTAINERS = {
    "Excel": rb"PK\x03\x04",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00",
    "SPSS": rb"\$FL[23]",
    "Parquet": rb"PAR1[\x00-\x1f]",
}
_NETWORK_TEXT = {
    "mtx": r"(?i)\s*+%+MatrixMarket",
    "pajek": r"(?i)(\s|[%#].*)*+\*(vertices|network|partition|vector)\b",
    "graphml": r"(?s)\s*+(?=<).*?<graphml\b",
    "gexf": r"(?s)\s*+(?=<).*?<gexf\b",
    "gml": r"(\s|#.*|(Creator|Version)\b.*)*+graph\s*\[",
    "dl": r"(?i)\s*+dl[\s,]++((n|nr|nc|nm)[\s=]+\d|format\b)",
    "vna": r"(?i)\s*+\*(node|tie) (data|properties)",
    "json": r'\s*+(\{\s*"|\[\s*[\[{])',
}

_SAVE = "Save the table as CSV or .xlsx, or the network as GraphML."
_FROM_R = "In R, load it and save the table or matrix with write.csv()."
_FOREIGN_BYTES = {
    rb"\xd0\xcf\x11\xe0": ("an old or password-protected Excel file (.xls)", "Save it as plain .xlsx or CSV."),
    rb"RD[ABX][23]\n": ("an R workspace (.RData)", _FROM_R),
    rb"[XB]\n\0\0\0[\x02\x03]|A\n[23]\n\d{6}\n": ("an R data file (.rds)", _FROM_R),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": ("a SAS data file", _SAVE),
    rb"(?s).{40}ASCII SPSS PORT FILE": ("an SPSS portable file (.por)", "Save it as .sav or CSV."),
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file (.mat)", "In MATLAB, save the matrix with writematrix()."),
    rb"\x93NUMPY": ("a NumPy array (.npy)", "Save it with numpy.savetxt()."),
    rb"\x80[\x02-\x05]": ("a Python pickle", f"Loading one can run code. {_SAVE}"),
    rb"ARROW1\0|FEA1\0": ("a Feather (Arrow) file", "Save it as Parquet or CSV."),
    rb"\x89HDF": ("an HDF5 file", _SAVE),
    rb"SQLite format 3\0": ("an SQLite database", _SAVE),
    rb"\0\x01\0\0Standard (Jet|ACE)": ("an Access database", _SAVE),
    rb"%PDF-": ("a PDF document", _SAVE),
    rb"\{\\rtf": ("an RTF document", _SAVE),
    rb"\x89PNG": ("a PNG image", _SAVE),
    rb"\xff\xd8\xff": ("a JPEG image", _SAVE),
    rb"7z\xbc\xaf": ("a 7z archive", "Unpack it first."),
    rb"Rar!\x1a": ("a RAR archive", "Unpack it first."),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard archive", "Unpack it first."),
    rb"(?s).{257}ustar[\0 ]": ("a tar archive", "Unpack it first."),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the file itself with `git lfs pull`."),
}
_FOREIGN_MEMBERS = {
    r"content\.xml": "an OpenDocument file (.ods)",
    r"xl/workbook\.bin": "a binary Excel workbook (.xlsb)",
    r"word/document\.xml": "a Word document",
    r"Index/Document\.iwa": "an Apple Numbers file",
    r"Project_xml": "a Gephi project",
    r".*\.npy": "a NumPy archive (.npz)",
}
_FOREIGN_TEXT = {
    _NETWORK_TEXT["json"]: "JSON",
    r"(?i)\s*+(<!doctype html|<html|<table)": "a web page (HTML)",
    r"(?is)\s*+(?=<).*?xgmml": "XGMML",
    r"(?i)\s*+(<\?xml|<!doctype)": "XML",
    r"(?i)(\s|//.*|#.*|/\*(?s:.*?)\*/)*+(strict )?(di)?graph\b[^\n,;]*\s*\{": "Graphviz DOT",
    r"(?i)\s*+nodedef>": "GUESS GDF",
    r"(?:(?:# \S+\n)++(?:[^#\s,;|]+\n|[^#\s\d,;|]\w* [\d.]+\n)++){3}": "Large Graph Layout (LGL)",
    r"(?i)(\s|%.*)*+@relation\b": "Weka ARFF",
    r"(\s|#.*)*+LEDA\.GRAPH": "LEDA",
    r"\s*+\(tlp\b": "Tulip TLP",
    r"(c\b.*\n|\n)*+p [a-z]+ +\d+ +\d+": "DIMACS",
    r"(#.*\n)*+\S+ \d+\n\S+ \{.*\}\n": "networkx's multiline adjacency list",
    r">>(graph|sparse|digraph)6<<": "graph6",
    r"(\d+( [^\d\s].*)?\n)++#\n\d+ \d+": "Trivial Graph Format (TGF)",
}
_START = 20_000


def container(content: bytes) -> str | None:
    """The name of the binary format of a table, or None for text."""
    return next((name for name, sign in _CONTAINERS.items() if re.match(sign, content)), None)


def network_format(text: str) -> str | None:
    """The format of text that declares a network, or None for a table."""
    return next((form for form, sign in _NETWORK_TEXT.items() if re.match(sign, text[:_START])), None)


def refuse_foreign_bytes(name: str, content: bytes) -> None:
    """Name a binary format that is not read."""
    for sign, (kind, remedy) in _FOREIGN_BYTES.items():
        if re.match(sign, content):
            raise InputError(f"{name} is {kind}, which is not read. {remedy}")


def refuse_foreign_archive(name: str, members: Collection[str]) -> None:
    """Name a zipped format that is not read."""
    for sign, kind in _FOREIGN_MEMBERS.items():
        if any(re.fullmatch(sign, member) for member in members):
            raise InputError(f"{name} is {kind}, which is not read. {_SAVE}")


def refuse_foreign_text(name: str, text: str) -> None:
    """Name a text format that is not a table."""
    for sign, kind in _FOREIGN_TEXT.items():
        if re.match(sign, text[:_START]):
            raise InputError(f"{name} looks like {kind}, which is not read as a table. {_SAVE}")
