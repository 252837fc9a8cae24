import os

from gibbsgraph.native import cache


def test_a_file_that_changed_under_a_process_is_not_cached_under_its_new_text(
    tmp_path, monkeypatch
):
    """The process compiles the code that it imported, which later processes must not be given."""
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path)
    path, read = tmp_path / "upgraded.py", cache._module_text.__wrapped__
    path.write_text("WIDTH = 6\n")
    assert read("upgraded") != "WIDTH = 6\n"
    for moment in (cache._IMPORTED - 1, cache._IMPORTED + 1e7):  # before, or from a fast clock
        os.utime(path, (moment, moment))
        assert read("upgraded") == "WIDTH = 6\n"


def test_every_way_of_importing_a_module_puts_it_in_the_fingerprint():
    layout = cache._module_text("kernels.block_layout")
    for line in (
        "import gibbsgraph.kernels.block_layout as at",
        "from gibbsgraph.kernels import special, block_layout as at",
        "from gibbsgraph.kernels.block_layout import BORDER",
        "from gibbsgraph.kernels.block_factor import DOUBTFUL",
    ):
        assert layout in cache.with_imports(line), line
