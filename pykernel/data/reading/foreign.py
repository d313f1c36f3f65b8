"""Files that are not read, known by their content: what each is, and the way out."""

import json
import re
import zlib
from collections.abc import Sequence
from contextlib import suppress

from ..._arrays import listed

UNPACK = "unpack it, and give the data file that it holds"
COPY = "copy its table into a spreadsheet, or get the data from their source as CSV"
PICTURE = "get the data from their source as CSV"
EXPORT = "export its table as CSV"
IN_R = "in R, load it and save the table with write.csv"
R_DATA = rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]"


def _by_pandas(reader: str) -> str:
    return f"read it with {reader}, and use that frame or save it as CSV"


SIGNATURES = [
    (re.compile(signature, re.DOTALL), what, cure)
    for signature, what, cure in (
        (rb"%PDF-", "a PDF document", COPY),
        (rb"\{\\rtf", "an RTF document", COPY),
        (rb"\x1f\x8b\x08", "a gzip archive", UNPACK),
        (rb"BZh[1-9]1AY", "a bzip2 archive, or an R data file packed so", UNPACK),
        (rb"\xfd7zXZ\0", "an xz archive, or an R data file packed so", UNPACK),
        (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", UNPACK),
        (rb"7z\xbc\xaf", "a 7-Zip archive", UNPACK),
        (rb"Rar!\x1a", "a RAR archive", UNPACK),
        (rb"PK\x05\x06", "an empty ZIP archive", "download it again"),
        (rb".{257}ustar(\0| {2}\0)", "a tar archive", UNPACK),
        (
            rb"MATLAB 7\.3",
            "a MATLAB 7.3 file, which is HDF5",
            "in MATLAB, load it and save it with `save -v7`",
        ),
        (
            rb"Octave-1-[LB]",
            "in Octave's own binary format",
            "in Octave, load it and save it with `save -v7`",
        ),
        (rb"(.{512})?\x89HDF\r\n", "an HDF5 file", _by_pandas("pandas.read_hdf or h5py")),
        (rb"CDF[\x01\x02\x05]", "a NetCDF file", _by_pandas("xarray")),
        (rb"\0{12}\xc2\xea\x81\x60", "a SAS data set", _by_pandas("pandas.read_sas")),
        (rb"HEADER RECORD\*{7}LIB", "a SAS transport file", _by_pandas("pandas.read_sas")),
        (rb"\$FL[23]@\(#\)|.{40}ASCII SPSS PORT FILE", "an SPSS data file", _by_pandas("pandas.read_spss")),
        (R_DATA, "an R data file", IN_R),
        (
            rb"New MicroTSP Workfile|EViews File",
            "an EViews workfile",
            "in EViews, save it as CSV with wfsave",
        ),
        (
            rb"\x80[\x02-\x05]|\([dl]p\d+\r?\n|c(copy_reg|pandas[\w.]*|numpy[\w.]*)\n_?\w+\n[pq]",
            "a Python pickle, which is never opened since that can run any code",
            "if you trust it, load it yourself, and use that frame or save it as CSV",
        ),
        (rb"\x93NUMPY", "a NumPy array", "load it with numpy.load, and use that array"),
        (rb"ARROW1\0|FEA1\0", "a Feather file", _by_pandas("pandas.read_feather")),
        (rb"SQLite format 3\0", "an SQLite database", _by_pandas("pandas.read_sql")),
        (rb"\0\x01\0\0Standard (Jet|ACE)", "an Access database", EXPORT),
        (rb"\x89PNG", "a PNG image", PICTURE),
        (rb"\xff\xd8\xff", "a JPEG image", PICTURE),
        (rb"GIF8[79]a", "a GIF image", PICTURE),
        (rb"II\*\0|MM\0\*", "a TIFF image", PICTURE),
        (rb"RIFF....WEBP|BM....\0{4}|\0\0\0.ftyp(hei|avif)", "an image", PICTURE),
        (rb"\x7fELF|MZ\x90\0|\xcf\xfa\xed\xfe", "a program", "give a data file"),
    )
]
MARKUP = [
    (re.compile(signature, re.IGNORECASE), what, cure)
    for signature, what, cure in (
        (
            r"office:spreadsheet",
            "an XML spreadsheet",
            "open it in a spreadsheet, and save it as .xlsx or CSV",
        ),
        (r"sdmx", "SDMX-ML, which is XML", "download the data as SDMX-CSV"),
        (r"<gretldata", "a gretl data file", EXPORT),
        (r"<svg", "an SVG image", PICTURE),
        (
            r"<!doctype html|<(html|head|body|table|meta|div|style)\b",
            "a web page (HTML), whatever its name",
            "open it in a spreadsheet and save its table as .xlsx, or download the data as CSV",
        ),
        (r"<\?xml|</\w", "XML, not a table", "download the data as CSV or .xlsx"),
    )
]
# A member of a ZIP archive, or a stream of an old Office file.
MEMBERS = (
    (r"word/document\.xml|WordDocument", "a Word document", COPY),
    (r"ppt/presentation\.xml|PowerPoint Document", "a PowerPoint presentation", COPY),
    (r"xl/workbook\.bin", "a binary workbook (.xlsb)", "save it as .xlsx"),
    (r"Index/Document\.iwa", "a Numbers or Pages document", "export it as .xlsx or CSV"),
    (r"content\.xml", "an OpenDocument file, but no spreadsheet", COPY),
    (r".*\.npy", "an archive of NumPy arrays", "load it with numpy.load, and use its arrays"),
    (r"EncryptedPackage", "a workbook with a password", "save it without one"),
)


def refusal(what: str, cure: str) -> ValueError:
    return ValueError(f"this is {what}: {cure}")


def refuse_binary(content: bytes) -> None:
    if content.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            if re.match(R_DATA, zlib.decompressobj(31).decompress(content[:4096], 16)):
                raise refusal("an R data file", IN_R)
    for signature, what, cure in SIGNATURES:
        if signature.match(content):
            raise refusal(what, cure)


def unknown_binary() -> ValueError:
    return refusal(
        "neither text nor a binary format that is known", "save it as CSV from the program that made it"
    )


def refuse_text(text: str) -> None:
    head = text[:5000].lstrip()
    if re.match(r"<[!?a-z]|MIME-Version:", head, re.IGNORECASE) and not re.match(r"<\w+>[,;\t]", head):
        for signature, what, cure in MARKUP:
            if signature.search(head):
                raise refusal(what, cure)
    is_json = bool(re.match(r'\{\s*("|\})|\[\s*[\[{]', head))
    with suppress(ValueError, RecursionError):
        is_json = is_json or (head[:1] == "[" and json.loads(text) is not None)
    if is_json:
        raise refusal("JSON", f"download the data as CSV, or {_by_pandas('pandas.read_json')}")
    if re.match(r'(CHARSET|AXIS-VERSION)=".*";', head):
        raise refusal("a PC-Axis file", "download the data as CSV")
    if re.search(r"^\s*(varexo\s+\w[^;]*|model(\(.*\))?\s*);", text[:50_000], re.MULTILINE):
        raise refusal("a Dynare model, not data", "give it as the model, or to pk.models.from_mod")


def of_container(members: Sequence[str], otherwise: ValueError) -> ValueError:
    for pattern, what, cure in MEMBERS:
        if any(re.fullmatch(pattern, member) for member in members):
            return refusal(what, cure)
    return otherwise


def of_archive(members: Sequence[str]) -> ValueError:
    held = listed(members[:5]) + " and more" * (len(members) > 5)
    return of_container(members, refusal(f"a ZIP archive of {held}, not a workbook", UNPACK))
