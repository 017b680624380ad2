import graphlib

import grimp
import numpy as np

from ingest.files import devices, formats
from tests.ingest.files.writers import ACC, read, stacked

READER = """
import numpy as np
from ingest.files.samples import Piece, RawSamples

def read(source, overrides):
    acc = np.frombuffer(source.start(10**6)[4:]).reshape(-1, 3)
    piece = Piece(np.arange(len(acc)) + 1, np.zeros(len(acc)), acc, 1.0)
    return RawSamples("Toy", lambda: iter([piece]), timed=False, fs_hz=50)
"""


def test_a_new_reader_is_one_file_and_one_line(tmp_path, monkeypatch):
    (tmp_path / "toy.py").write_text(READER)
    monkeypatch.setattr(devices, "__path__", [*devices.__path__, str(tmp_path)])
    line = {"toy": formats.FileFormat("devices.toy", b"TOY1")}
    monkeypatch.setattr(formats, "FORMATS", line | formats.FORMATS)
    source, blocks = read(tmp_path, b"TOY1" + (1000 * ACC).tobytes())
    assert (source.format, source.fs_hz, source.unit) == ("Toy", 50, "mg")
    assert np.allclose(stacked(blocks), ACC)


def test_the_readers_import_one_way_even_for_types_and_inside_functions():
    graph = grimp.build_graph("ingest", cache_dir=None)
    modules = graph.find_descendants("ingest.files")
    imports = {module: graph.find_modules_directly_imported_by(module) for module in modules}
    assert modules <= set(graphlib.TopologicalSorter(imports).static_order())  # which raises at a circle
